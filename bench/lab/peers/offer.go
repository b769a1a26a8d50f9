package main

import (
	"context"
	"fmt"

	"caprun/bench/lab/openloop"
	"caprun/bench/lab/usage"
)

// phaseResult adds what the machine did to a phase of an open loop.
type phaseResult struct {
	openloop.Result
	// busy and loadBusy are the shares of the server's core and the load's that were used.
	busy, loadBusy float64
	peakResident   int64
}

// offer aims an open loop at a server.
func (l *lab) offer(
	ctx context.Context, server contestant, w workload, loop openloop.Loop, phases ...openloop.Phase,
) ([]phaseResult, error) {
	results, current := make([]phaseResult, len(phases)), -1
	var serverCore, loadCore usage.Core
	loop.Address = addressOf(server.url)
	loop.Watch = func(phase int) error {
		if phase != current {
			current, serverCore, loadCore = phase, usage.ReadCore(l.ServerCore), usage.ReadCore(l.LoadCore)
		}
		resident, err := usage.Resident(server.pid)
		r := &results[phase]
		r.busy, r.loadBusy, r.peakResident = serverCore.BusySince(), loadCore.BusySince(), max(r.peakResident, resident)
		return err
	}
	counted, err := loop.Run(ctx, phases...)
	for i, result := range counted {
		results[i].Result = result
		l.countRuns(server, w, result.Succeeded+result.Quiet.Succeeded)
	}
	return results, err
}

func allSucceeded(c openloop.Counts) error {
	if c.Succeeded == 0 || c.Shed+c.Wrong+c.Errors > 0 {
		return fmt.Errorf("%d requests succeeded, %d got 503, %d were answered wrongly and %d failed %v",
			c.Succeeded, c.Shed, c.Wrong, c.Errors, c.ErrorKinds)
	}
	return nil
}
