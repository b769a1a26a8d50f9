package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"caprun/bench"
	"caprun/bench/writeup"
)

// leadIn opens an open loop's connections before anything is measured.
const leadIn = 500 * time.Millisecond

// compareLatency offers each server half of its own peak.
func (l *lab) compareLatency(ctx context.Context) error {
	servers, err := l.buildsAndNginx(ctx)
	if err != nil {
		return err
	}
	const caption = "At half of each server's own peak, in an open loop. " +
		"Latency counts from when a request was due, so it includes how late the generator sent it."
	table := l.results.table(caption,
		"Path", "Server", "Half of its peak", "Answered, a second", "p50 in ms", "p99 in ms", "Sent late, p99 in ms", "Load's core, %")
	return l.audited(ctx, l.builds, func() error {
		for _, w := range mainWorkloads {
			half := func(server string) float64 { return l.results.peaks[measured{w.name, server}] / 2 }
			if half(l.caprun.name) == 0 { // its path was left out
				if err := l.compare(ctx, w.name, goal{}, l.underWrk(w, l.Connections, servers...)...); err != nil {
					return err
				}
			}
			var entries []entry
			for _, server := range servers {
				entries = append(entries, l.atRate(w, server, half(server.name)))
			}
			samples, err := l.interleave(ctx, w.name+", at half", entries...)
			if err != nil {
				return err
			}
			for _, s := range samples {
				table.Add(w.name, s.server, writeup.Count(half(s.server)), writeup.Count(s.perSecond),
					writeup.Figure(s.p50Ms), writeup.Figure(s.p99Ms), writeup.Figure(s.lateMs), writeup.Count(100*s.loadBusy))
			}
		}
		return nil
	})
}

func (l *lab) atRate(w workload, server contestant, rate float64) entry {
	return entry{
		name:   server.name,
		warmUp: func(ctx context.Context) error { return checkAnswers(ctx, server, w.requests(server.fixture)) },
		measure: func(ctx context.Context) (sample, error) {
			loadCore := readTicks(l.LoadCore)
			phases, err := l.offer(ctx, server, w, l.Connections, bench.Phase{Rate: rate, Duration: leadIn}, bench.Phase{Rate: rate, Duration: l.Duration})
			if err != nil {
				return sample{}, err
			}
			got, loadBusy := phases[1], loadCore.busySince()
			_, err = awaitQuiet(server.pid)
			return sample{perSecond: got.PerSecond, p50Ms: got.LatencyMs.P50, p99Ms: got.LatencyMs.P99, lateMs: got.LateP99Ms, loadBusy: loadBusy}, errors.Join(err, allSucceeded(got))
		},
	}
}

func (l *lab) offer(ctx context.Context, server contestant, w workload, connections int, phases ...bench.Phase) ([]bench.PhaseResult, error) {
	loop := bench.OpenLoop{Address: strings.TrimPrefix(server.url, "http://"), Requests: w.requests(server.fixture), MaxConnections: connections, Memory: server.residentBytes}
	results, err := loop.Run(ctx, phases...)
	for _, result := range results {
		l.countRuns(server, w, result.Succeeded)
	}
	return results, err
}

func allSucceeded(r bench.PhaseResult) error {
	if r.Succeeded == 0 || r.Shed+r.Wrong+r.Errors > 0 {
		return fmt.Errorf("%d requests succeeded, %d got 503, %d were answered wrongly and %d failed %v", r.Succeeded, r.Shed, r.Wrong, r.Errors, r.ErrorKinds)
	}
	return nil
}
