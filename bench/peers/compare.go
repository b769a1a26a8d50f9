package main

import (
	"context"
	"fmt"
	"slices"

	"caprun/bench/process"
	"caprun/bench/writeup"
)

const manyConnections = 1024

// The ratios that caprun aims for.
var (
	stateGoals   = goals{"nginx": 1.15, "fasthttp": 0.85}
	historyGoals = goals{"nginx": 0.9}
	runGoals     = goals{"nginx": 0.45}
	fanoutGoals  = goals{"Nchan": 1.5}
)

// compare takes caprun's entry first.
func (l *lab) compare(ctx context.Context, path string, aims goals, entries ...entry) error {
	samples, err := l.interleave(ctx, path, entries...)
	if err == nil {
		l.results.addComparison(path, aims, samples)
	}
	return err
}

func (l *lab) compareState(ctx context.Context) error {
	builds, err := l.builds(ctx)
	if err != nil {
		return err
	}
	bare, err := process.Start(nil, pinned(l.ServerCore, l.Binary, "bench", "provider", "--listen=127.0.0.1:0")...)
	if err != nil {
		return err
	}
	defer bare.Kill()
	entries := l.underWrk(stateReads, l.Connections, append(builds, l.nginx)...)
	entries = append(entries, l.underWrk(fixedAnswers, l.Connections, contestant{"fasthttp", bare.URL, bare.PID(), l.caprun.fixture})...)
	return l.compare(ctx, stateReads.name, stateGoals, entries...)
}

// compareHotSpots sends every request through one actor: a user's, and then a shared capability's.
func (l *lab) compareHotSpots(ctx context.Context) error {
	if err := l.compare(ctx, oneUserReads.name, nil, l.underWrk(oneUserReads, l.Connections, l.caprun, l.nginx)...); err != nil {
		return err
	}
	return l.compare(ctx, sharedReads.name, nil, l.underWrk(sharedReads, l.Connections, l.caprun)...)
}

func (l *lab) compareHistory(ctx context.Context) error {
	builds, err := l.builds(ctx)
	if err != nil {
		return err
	}
	return l.compare(ctx, historyReads.name, historyGoals, l.underWrk(historyReads, l.Connections, append(builds, l.nginx)...)...)
}

// compareRuns holds a paid run, with its two synced writes, against nginx passing the same request on.
func (l *lab) compareRuns(ctx context.Context) error {
	builds, err := l.builds(ctx)
	if err != nil {
		return err
	}
	return l.audited(ctx, builds, func() error {
		servers := slices.Concat(builds, []contestant{l.nginx})
		if err := l.compare(ctx, paidRuns.name, runGoals, l.underWrk(paidRuns, l.Connections, servers...)...); err != nil {
			return err
		}
		path := fmt.Sprintf("%s, %s connections", paidRuns.name, writeup.Count(manyConnections))
		return l.compare(ctx, path, runGoals, l.underWrk(paidRuns, manyConnections, servers...)...)
	})
}
