package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"caprun/bench"
	"caprun/bench/lab/usage"
	"caprun/bench/writeup"
)

// audience is one server's subscribers.
type audience struct {
	contestant
	*bench.Broadcast
	bytesEach int64
}

func compareFanout(ctx context.Context, l *lab) error {
	nginx, err := l.startNginx(ctx, l.Nchan)
	if err != nil {
		return err
	}
	var all []*audience
	for _, build := range l.builds {
		// The users' own actors and keys are no more a cost of a subscriber than nginx's map of keys is.
		if err := build.fixture.InstallAll(ctx); err != nil {
			return err
		}
		all = append(all, &audience{contestant: build, Broadcast: build.fixture.Broadcast()})
	}
	nchan := &audience{contestant: nginx, Broadcast: nginx.fixture.Broadcast()}
	nchan.name, nchan.StreamURL, nchan.PublishURL = "Nchan", nginx.url+"/stream", nginx.url+"/publish"
	all = append(all, nchan)
	groups, order := [][]*audience{all}, "in interleaved runs"
	if !canHold(len(all) * l.Subscribers) {
		groups = slices.Collect(slices.Chunk(all, 1))
		order = "on one server after another, since the limit on open files allowed no more"
	}
	windows := []int{1, l.Window}
	samples := make([][]sample, len(windows))
	for _, group := range groups {
		if err := l.measureAudiences(ctx, group, windows, samples); err != nil {
			return err
		}
	}
	l.results.addComparison(fanoutPath(1), goal{peer: "Nchan", ratio: 1.7, ofCPU: true}, samples[0])
	l.results.addComparison(fanoutPath(l.Window), goal{}, samples[1])
	l.results.peers.Notef("Fan-out counts deliveries to %s subscribers, %s.", writeup.Count(l.Subscribers), order)
	for _, a := range all[:len(all)-1] {
		l.results.peers.Notef("An idle subscriber costs %s %s bytes, and Nchan %s: %s, with a goal of under 0.50x.", a.name,
			writeup.Count(a.bytesEach), writeup.Count(nchan.bytesEach), times(float64(a.bytesEach)/float64(max(1, nchan.bytesEach))))
	}
	return nil
}

func fanoutPath(window int) string { return fmt.Sprintf("fan-out, %d on the way", window) }

// measureAudiences reads memory first, while no server has freed any that it could use again. It adds to each window's samples.
func (l *lab) measureAudiences(ctx context.Context, group []*audience, windows []int, samples [][]sample) (err error) {
	for _, a := range group {
		defer a.Close()
		a.Memory = func() (int64, error) { return usage.Resident(a.pid) }
		if a.bytesEach, err = a.Subscribe(ctx, l.Subscribers); err != nil {
			return fmt.Errorf("%s: %w", a.name, err)
		}
	}
	for i, window := range windows {
		var entries []entry
		for _, a := range group {
			entries = append(entries, entry{name: a.name, measure: func(ctx context.Context) (sample, error) {
				return l.broadcast(ctx, a, window)
			}})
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
	before, beforeErr := usage.CPUTime(a.pid)
	loadCore := usage.ReadCore(l.LoadCore)
	result, err := a.Measure(ctx, l.Duration, window)
	loadBusy := loadCore.BusySince()
	after, afterErr := usage.CPUTime(a.pid)
	if result.Wrong+result.Errors > 0 {
		err = errors.Join(err, fmt.Errorf("%d events came out of order, and %d streams ended", result.Wrong, result.Errors))
	}
	cpu := after - before
	return sample{
		perSecond: result.PerSecond, cpuMicros: float64(cpu.Microseconds()) / float64(result.Succeeded),
		p99Ms: result.LatencyMs.P99, busy: cpu.Seconds() / result.Seconds, loadBusy: loadBusy,
	}, errors.Join(err, beforeErr, afterErr)
}
