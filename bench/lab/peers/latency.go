package main

import (
	"context"
	"errors"
	"time"

	"caprun/bench/lab/openloop"
	"caprun/bench/lab/usage"
	"caprun/bench/writeup"
)

// leadIn lets the server open its connections to the provider before anything is measured.
const leadIn = 500 * time.Millisecond

// compareLatency offers each server half of its own peak.
func compareLatency(ctx context.Context, l *lab) error {
	servers, err := l.buildsAndNginx(ctx)
	if err != nil {
		return err
	}
	const caption = "At half of each server's own peak, in an open loop. " +
		"Latency counts from when a request was due, so it includes how late the generator sent it."
	table := l.results.table(caption,
		"Path", "Server", "Half of its peak", "Answered, a second", "p50 in ms", "p99 in ms", "Sent late, p99 in ms",
		"CPU µs each", "Load's core, %")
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
					writeup.Figure(s.p50Ms), writeup.Figure(s.p99Ms), writeup.Figure(s.lateMs),
					writeup.Figure(s.cpuMicros), writeup.Count(100*s.loadBusy))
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
			loop := openloop.Loop{Requests: w.requests(server.fixture), Connections: l.Connections}
			before, beforeErr := usage.CPUTime(server.pid)
			phases, err := l.offer(ctx, server, w, loop,
				openloop.Phase{Rate: rate, Duration: leadIn}, openloop.Phase{Rate: rate, Duration: l.Duration})
			if err != nil {
				return sample{}, err
			}
			got := phases[1]
			after, err := awaitQuiet(server.pid)
			return sample{
				perSecond: got.PerSecond, p50Ms: got.P50Ms, p99Ms: got.P99Ms, lateMs: got.LateP99Ms, loadBusy: got.loadBusy,
				cpuMicros: float64((after - before).Microseconds()) / float64(phases[0].Sent+got.Sent),
			}, errors.Join(beforeErr, err, allSucceeded(got.Counts))
		},
	}
}
