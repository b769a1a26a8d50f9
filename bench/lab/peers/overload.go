package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"caprun/bench"
	"caprun/bench/writeup"
)

const (
	// appPlaces is what one app may have in flight on the server with a slow provider: a quarter of --max-in-flight.
	appPlaces         = 256
	slowProviderDelay = 100 * time.Millisecond
	// floodConnections is twice what an app may have in flight by default, so the generator can pass that limit.
	floodConnections = 8192
)

// overloadPhases are loads as multiples of capacity. The backlog of the flood is worked off in the phase after it.
var overloadPhases = []struct {
	name string
	load float64
}{{"half", 0.5}, {"three times", 3}, {"back to half", 0.5}, {"still half", 0.5}}

// flood overloads caprun with each workload in turn.
type flood struct {
	// limit names what sets the capacity.
	limit string
	loads []workload
}

func (f flood) measure(l *lab, ctx context.Context) (err error) { //nolint:revive // the order is that of a method of lab
	if !canHold(floodConnections + 4*appPlaces) {
		return errors.New("the limit on open files is too low; see ulimit -n")
	}
	table := l.results.table("Overload", "Path, and its limit", "Load", "Due, a second", "Sent", "Successes", "503s in all", "Other errors", "p99 in ms", "Connections", "Peak MiB")
	for _, w := range f.loads {
		name := w.name + ", " + f.limit
		err = errors.Join(err, l.auditedIfPaid(ctx, w, l.builds[:1], func() error { return l.overload(ctx, name, l.caprun, w, table) }))
	}
	return err
}

func (l *lab) overload(ctx context.Context, name string, server contestant, w workload, table *writeup.Table) error {
	// Only the middle phase is free of starting and stopping.
	closed, err := l.offer(ctx, server, w, appPlaces, bench.Phase{Duration: time.Second}, bench.Phase{Duration: l.Duration}, bench.Phase{Duration: slowProviderDelay})
	if err != nil {
		return err
	}
	capacity := closed[1]
	if capacity.Succeeded == 0 {
		return allSucceeded(capacity)
	}
	addPhase(table, name, "capacity", "", capacity)
	var phases []bench.Phase
	for _, phase := range overloadPhases {
		phases = append(phases, bench.Phase{Rate: phase.load * capacity.PerSecond, Duration: l.Duration})
	}
	results, err := l.offer(ctx, server, w, floodConnections, phases...)
	if err != nil {
		return err
	}
	for i, result := range results {
		addPhase(table, name, overloadPhases[i].name, writeup.Count(phases[i].Rate), result)
		if result.Offered < 0.95*phases[i].Rate {
			table.Notef("%s, %s: the generator could send only %s of capacity.", name, overloadPhases[i].name, times(result.Offered/capacity.PerSecond))
		}
	}
	return judgeOverload(results, phases[len(phases)-1].Rate)
}

func addPhase(table *writeup.Table, path, load, due string, r bench.PhaseResult) {
	table.Add(path, load, due, writeup.Count(r.Offered), writeup.Count(r.PerSecond), writeup.Count(r.Shed), writeup.Count(r.Errors+r.Wrong),
		writeup.Figure(r.LatencyMs.P99), writeup.Count(r.Connections), writeup.Count(r.PeakResident>>20))
	for _, kind := range slices.Sorted(maps.Keys(r.ErrorKinds)) {
		table.Notef("%s, %s: %d times %s.", path, load, r.ErrorKinds[kind], kind)
	}
}

// judgeOverload holds the last phase against the first, which had the same rate.
func judgeOverload(phases []bench.PhaseResult, rate float64) error {
	for _, phase := range phases {
		if phase.WithoutRetryAfter+phase.Wrong > 0 {
			return fmt.Errorf("%d of %d 503s had no Retry-After, and %d answers were wrong", phase.WithoutRetryAfter, phase.Shed, phase.Wrong)
		}
	}
	before, after := phases[0], phases[len(phases)-1]
	if err := allSucceeded(after); err != nil {
		return fmt.Errorf("it did not recover: %w", err)
	}
	if after.PerSecond < 0.9*rate || after.LatencyMs.P50 > 2*before.LatencyMs.P99 {
		return fmt.Errorf("it did not recover: %.0f of %.0f a second succeeded, with a median of %.1f ms where p99 had been %.1f ms",
			after.PerSecond, rate, after.LatencyMs.P50, before.LatencyMs.P99)
	}
	return nil
}
