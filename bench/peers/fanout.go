package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"caprun/bench"
)

// compareFanout reads memory first, while neither server has freed any that it could use again.
func (l *lab) compareFanout(ctx context.Context, table io.Writer) error {
	ours, theirs := l.fixture.Broadcast(), l.fixture.Broadcast()
	theirs.StreamURL, theirs.PublishURL = l.nginx.url+"/stream", l.nginx.url+"/publish"
	nchan := l.nginx
	nchan.name = "Nchan"
	// The users' own actors and keys are no more a cost of a subscriber than nginx's map of keys is.
	if err := l.fixture.InstallAll(ctx); err != nil {
		return err
	}
	var bytesEach, total [2]int64
	samples := map[int][][]sample{}
	windows := []int{1, l.Window}
	for i, side := range []struct {
		contestant
		*bench.Broadcast
	}{{l.caprun, ours}, {nchan, theirs}} {
		// One side at a time, since this process could not hold the connections of both.
		side.Memory = func() (int64, error) { return residentBytes(side.pid) }
		var err error
		bytesEach[i], err = side.Subscribe(ctx, l.Subscribers)
		if err == nil {
			total[i], err = side.Memory()
		}
		for _, window := range windows {
			var taken []sample
			for round := 0; round < l.Rounds && err == nil; round++ {
				var s sample
				s, err = l.broadcast(ctx, side.contestant, side.Broadcast, window)
				fmt.Fprintf(os.Stderr, "fanout/%-2d round %d  %-8s %8.0f deliveries/s\n", window, round+1, side.name, s.perSecond)
				taken = append(taken, s)
			}
			samples[window] = append(samples[window], taken)
		}
		if side.Close(); err != nil {
			return fmt.Errorf("%s: %w", side.name, err)
		}
	}
	for _, window := range windows {
		writeRows(table, fmt.Sprintf("fanout, %d in flight", window), []string{l.caprun.name, nchan.name}, samples[window])
	}
	l.notes = append(l.notes, fmt.Sprintf("Resident memory for each of %d idle subscribers: caprun %d bytes, Nchan %d; ratio %.2fx. In all: %d MiB and %d MiB.",
		l.Subscribers, bytesEach[0], bytesEach[1], float64(bytesEach[1])/float64(bytesEach[0]), total[0]>>20, total[1]>>20))
	return nil
}

func (l *lab) broadcast(ctx context.Context, server contestant, b *bench.Broadcast, window int) (sample, error) {
	before, beforeErr := cpuTime(server.pid)
	result, err := b.Measure(ctx, l.Duration, window)
	after, afterErr := cpuTime(server.pid)
	if result.Wrong+result.Errors > 0 {
		err = errors.Join(err, fmt.Errorf("%d events came out of order, and %d streams ended", result.Wrong, result.Errors))
	}
	cpu := after - before
	return sample{
		perSecond: result.PerSecond, cpuMicros: float64(cpu.Microseconds()) / float64(result.Succeeded),
		p99Ms: result.LatencyMs.P99, busy: cpu.Seconds() / result.Seconds,
	}, errors.Join(err, beforeErr, afterErr, ctx.Err())
}

func residentBytes(pid int) (int64, error) {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err != nil {
		return 0, err
	}
	pages, err := strconv.ParseInt(strings.Fields(string(statm))[1], 10, 64)
	return pages * int64(os.Getpagesize()), err
}
