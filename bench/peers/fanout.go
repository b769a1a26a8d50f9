package main

import (
	"context"
	"errors"
	"fmt"

	"caprun/bench"
	"caprun/bench/process"
	"caprun/bench/writeup"
)

// audience is one server's subscribers.
type audience struct {
	contestant
	*bench.Broadcast
	bytesEach int64
}

func (l *lab) compareFanout(ctx context.Context) error {
	f := l.caprun.fixture
	ours, theirs := &audience{contestant: l.caprun, Broadcast: f.Broadcast()}, &audience{contestant: l.nginx, Broadcast: f.Broadcast()}
	theirs.name, theirs.StreamURL, theirs.PublishURL = "Nchan", l.nginx.url+"/stream", l.nginx.url+"/publish"
	// The users' own actors and keys are no more a cost of a subscriber than nginx's map of keys is.
	if err := f.InstallAll(ctx); err != nil {
		return err
	}
	groups, order := [][]*audience{{ours, theirs}}, "in interleaved runs"
	if !canHold(2 * l.Subscribers) {
		groups, order = [][]*audience{{ours}, {theirs}}, "on one server and then the other, since the limit on open files allowed no more"
	}
	windows := []int{1, l.Window}
	samples := make([][]sample, len(windows))
	for _, group := range groups {
		if err := l.measureAudiences(ctx, group, windows, samples); err != nil {
			return err
		}
	}
	for i, window := range windows {
		l.results.addComparison(fanoutPath(window), fanoutGoals, samples[i])
	}
	l.results.peers.Notef("Fan-out counts deliveries to %s subscribers, %s.", writeup.Count(l.Subscribers), order)
	l.results.peers.Notef("An idle subscriber costs caprun %s bytes, and Nchan %s.", writeup.Count(ours.bytesEach), writeup.Count(theirs.bytesEach))
	return nil
}

func fanoutPath(window int) string { return fmt.Sprintf("fan-out, %d on the way", window) }

// measureAudiences reads memory first, while no server has freed any that it could use again. It adds to each window's samples.
func (l *lab) measureAudiences(ctx context.Context, group []*audience, windows []int, samples [][]sample) (err error) {
	for _, a := range group {
		defer a.Close()
		a.Memory = a.residentBytes
		if a.bytesEach, err = a.Subscribe(ctx, l.Subscribers); err != nil {
			return fmt.Errorf("%s: %w", a.name, err)
		}
	}
	for i, window := range windows {
		var entries []entry
		for _, a := range group {
			entries = append(entries, entry{name: a.name, measure: func(ctx context.Context) (sample, error) { return l.broadcast(ctx, a, window) }})
		}
		taken, err := l.interleave(ctx, fanoutPath(window), entries...)
		if err != nil {
			return err
		}
		samples[i] = append(samples[i], taken...)
	}
	return nil
}

func (l *lab) broadcast(ctx context.Context, a *audience, window int) (sample, error) {
	before, beforeErr := process.CPUTime(a.pid)
	result, err := a.Measure(ctx, l.Duration, window)
	after, afterErr := process.CPUTime(a.pid)
	if result.Wrong+result.Errors > 0 {
		err = errors.Join(err, fmt.Errorf("%d events came out of order, and %d streams ended", result.Wrong, result.Errors))
	}
	cpu := after - before
	return sample{
		perSecond: result.PerSecond, cpuMicros: float64(cpu.Microseconds()) / float64(result.Succeeded),
		p99Ms: result.LatencyMs.P99, busy: cpu.Seconds() / result.Seconds,
	}, errors.Join(err, beforeErr, afterErr)
}
