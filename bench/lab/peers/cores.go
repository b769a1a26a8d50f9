package main

import (
	"context"

	"caprun/bench/writeup"
)

// compareCores lets a second caprun use the load's core too, which is all that a machine of two cores can give it.
func compareCores(ctx context.Context, l *lab) error {
	both := l.ServerCore + "," + l.LoadCore
	wide, err := l.startCaprun(ctx, variant{"two cores", l.Binary, both, l.caprun.fixture.ProviderURL, nil})
	if err != nil {
		return err
	}
	const caption = "caprun on one core, and allowed two. " +
		"The load and the provider use the second core as well, so caprun gets only what they leave of it."
	table := l.results.table(caption, "Path", "One core, a second", "Two cores, a second", "Ratio", "For CPU time",
		"CPU µs each", "Busy, % of a core", "Load's core, %", "p99 in ms")
	servers := []contestant{l.caprun, wide}
	return l.audited(ctx, servers, func() error {
		for _, w := range mainWorkloads {
			samples, err := l.interleave(ctx, w.name, l.underWrk(w, l.Connections, servers...)...)
			if err != nil {
				return err
			}
			one, two := samples[0], samples[1]
			table.Add(w.name, writeup.Count(one.perSecond), writeup.Count(two.perSecond), times(two.perSecond/one.perSecond),
				times(one.cpuMicros/two.cpuMicros), pair(one.cpuMicros, two.cpuMicros), percentPair(one.busy, two.busy),
				percentPair(one.loadBusy, two.loadBusy), pair(one.p99Ms, two.p99Ms))
		}
		return nil
	})
}
