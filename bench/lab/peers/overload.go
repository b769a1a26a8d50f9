package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"caprun/bench/lab/openloop"
	"caprun/bench/writeup"
)

const (
	// appInFlight is what one app may have in flight on the server with a slow provider: a quarter of --max-in-flight.
	appInFlight       = 256
	slowProviderDelay = 100 * time.Millisecond
	// floodConnections is twice what an app may have in flight by default, so the generator can pass that limit.
	floodConnections = 8192
	// quietRate is the requests a second of the one user who takes no part in the flood.
	quietRate   = 5
	longestHalf = 2 * time.Second
	// floodPhase is the index of the flood in overloadPhases.
	floodPhase = 1
)

// overloadPhases are at half of capacity, but for the flood. Its backlog is worked off in the phase after it.
var overloadPhases = []string{"half", "flood", "back to half", "still half"}

// flood overloads each build with each workload in turn.
type flood struct {
	// limit names what sets the capacity.
	limit string
	loads []workload
}

func (f flood) measure(ctx context.Context, l *lab) (err error) {
	if !canHold(floodConnections + 4*appInFlight) {
		return errors.New("the limit on open files is too low; see ulimit -n")
	}
	if l.Users < 2 {
		return errors.New("--users must be at least 2, since one user stays out of the flood")
	}
	for _, w := range f.loads {
		for _, server := range l.builds {
			row := w.name + ", " + f.limit + l.buildSuffix(server)
			failure := l.auditedIfPaid(ctx, w, []contestant{server}, func() error { return l.overload(ctx, row, server, w) })
			if failure != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", row, failure))
			}
		}
	}
	return err
}

// floodRound is one measurement of capacity, and the phases that were set by it.
type floodRound struct {
	capacity phaseResult
	phases   []phaseResult
	// capacityAfter is measured again when they have ended, since a machine's speed drifts.
	capacityAfter float64
}

func (r floodRound) meanCapacity() float64 { return (r.capacity.PerSecond + r.capacityAfter) / 2 }

func (r floodRound) share() float64 { return r.phases[floodPhase].PerSecond / r.meanCapacity() }

func (l *lab) overload(ctx context.Context, row string, server contestant, w workload) (verdicts error) {
	rounds := make([]floodRound, l.Rounds)
	for i := range rounds {
		round, err := l.floodOnce(ctx, server, w)
		if err != nil {
			return err
		}
		rounds[i] = round
		if err := judgeOverload(round.phases, round.capacity.PerSecond/2); err != nil {
			verdicts = errors.Join(verdicts, fmt.Errorf("round %d: %w", i+1, err))
		}
	}
	l.addFlood(row, rounds)
	slices.SortFunc(rounds, func(a, b floodRound) int { return cmp.Compare(a.share(), b.share()) })
	middle := rounds[len(rounds)/2]
	l.addPhase(row, "capacity", middle.capacity)
	for i, result := range middle.phases {
		l.addPhase(row, overloadPhases[i], result)
	}
	return verdicts
}

func (l *lab) floodOnce(ctx context.Context, server contestant, w workload) (round floodRound, err error) {
	requests := w.requests(server.fixture)
	last := len(requests) - 1
	loop := openloop.Loop{
		Requests: requests[:min(l.FloodUsers, last)], Connections: floodConnections, QuietRequests: requests[last:], QuietRate: quietRate,
	}
	capacity, err := l.findCapacity(ctx, server, w, loop.Requests)
	if err != nil {
		return round, err
	}
	phases := slices.Repeat([]openloop.Phase{{Rate: capacity.PerSecond / 2, Duration: min(l.Duration, longestHalf)}}, len(overloadPhases))
	phases[floodPhase] = openloop.Phase{Rate: l.Flood * capacity.PerSecond, Duration: l.Duration}
	if round.phases, err = l.offer(ctx, server, w, loop, phases...); err != nil {
		return round, err
	}
	after, err := l.findCapacity(ctx, server, w, loop.Requests)
	round.capacity, round.capacityAfter = capacity, after.PerSecond
	return round, err
}

func (l *lab) findCapacity(ctx context.Context, server contestant, w workload, requests []openloop.Request) (phaseResult, error) {
	loop := openloop.Loop{Requests: requests, Connections: appInFlight}
	closed, err := l.offer(ctx, server, w, loop, openloop.Phase{Duration: time.Second}, openloop.Phase{Duration: l.Duration / 2})
	if err == nil && closed[1].PerSecond == 0 {
		err = errors.Join(errors.New("it has no capacity"), allSucceeded(closed[1].Counts))
	}
	return closed[1], err
}

// addFlood gives each round a line, since a flood varies too much for one figure to stand for it.
func (l *lab) addFlood(row string, rounds []floodRound) {
	caption := fmt.Sprintf("A flood of %g times capacity for %v, from %d users, while a quiet user sends %d requests a second. ",
		l.Flood, l.Duration, min(l.FloodUsers, l.Users-1), quietRate) +
		"The goals: with 2.5x or more sent, 70% of capacity succeeds, at a p99 under 300 ms, and the quiet user is served."
	table := l.results.table(caption, "Path, and its limit", "Capacity, a second", "Sent", "Succeeded, % of capacity",
		"Their p99 in ms", "Quiet user's successes", "Their p99 in ms")
	for i, round := range rounds {
		r, capacity, name := round.phases[floodPhase], round.meanCapacity(), fmt.Sprintf("%s, round %d", row, i+1)
		table.Add(name, writeup.Count(capacity), times(r.SentPerSecond/capacity), writeup.Count(100*round.share()),
			writeup.Figure(r.P99Ms), fmt.Sprintf("%d of %d", r.Quiet.Succeeded, r.Quiet.Sent), writeup.Figure(r.Quiet.P99Ms))
		if r.MostWaiting == floodConnections {
			table.Notef("%s: all %s connections were waiting for answers, which held the generator back.",
				name, writeup.Count(floodConnections))
		}
		if r.loadBusy >= loadLimit {
			table.Notef("%s: the load's core was full, and sent %s ms late at p99.", name, writeup.Figure(r.LateP99Ms))
		}
	}
	median := func(figure func(floodRound) float64) float64 { return writeup.Median(rounds, figure) }
	table.Add(row+", median", writeup.Count(median(floodRound.meanCapacity)),
		times(median(func(r floodRound) float64 { return r.phases[floodPhase].SentPerSecond / r.meanCapacity() })),
		writeup.Count(100*median(floodRound.share)),
		writeup.Figure(median(func(r floodRound) float64 { return r.phases[floodPhase].P99Ms })), "", "")
}

func (l *lab) addPhase(row, load string, r phaseResult) {
	caption := fmt.Sprintf("Each phase of the median round. The slow provider takes %v, and caprun then allows %d requests in flight.",
		slowProviderDelay, appInFlight)
	table := l.results.table(caption, "Path, and its limit", "Load", "Sent, a second", "Successes", "503s in all", "Other errors",
		"p99 in ms", "Sent late, p99", "Busy connections", "Core busy, %", "Load's core, %", "Peak MiB")
	table.Add(row, load, writeup.Count(r.SentPerSecond), writeup.Count(r.PerSecond), writeup.Count(r.Shed),
		writeup.Count(r.Errors+r.Wrong), writeup.Figure(r.P99Ms), writeup.Figure(r.LateP99Ms), writeup.Count(r.MostWaiting),
		writeup.Count(100*r.busy), writeup.Count(100*r.loadBusy), writeup.Count(r.peakResident>>20))
	for _, kind := range slices.Sorted(maps.Keys(r.ErrorKinds)) {
		table.Notef("%s, %s: %d times %s.", row, load, r.ErrorKinds[kind], kind)
	}
}

// judgeOverload compares the last phase with the first, which had the same rate.
func judgeOverload(phases []phaseResult, rate float64) error {
	for _, phase := range phases {
		for _, c := range []openloop.Counts{phase.Counts, phase.Quiet} {
			if c.WithoutRetryAfter+c.Wrong > 0 {
				return fmt.Errorf("%d of %d 503s had no Retry-After, and %d answers were wrong", c.WithoutRetryAfter, c.Shed, c.Wrong)
			}
		}
	}
	before, after := phases[0], phases[len(phases)-1]
	if err := allSucceeded(after.Counts); err != nil {
		return fmt.Errorf("it did not recover: %w", err)
	}
	if after.PerSecond < 0.9*rate || after.P50Ms > 2*before.P99Ms {
		return fmt.Errorf("it did not recover: %.0f of %.0f a second succeeded, with a median of %.1f ms where p99 had been %.1f ms",
			after.PerSecond, rate, after.P50Ms, before.P99Ms)
	}
	return nil
}
