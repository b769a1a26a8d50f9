package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"caprun/bench"
)

// retireTimeout is well past the 130 seconds that an idle actor may stay.
const retireTimeout = 3 * time.Minute

// measureUsersWithoutSnapshots reads only history, which leaves no snapshot, and no poll that would hold an actor.
func (g *gauge) measureUsersWithoutSnapshots(ctx context.Context, load bench.Options, awaitIdle bool, out io.Writer) error {
	if _, err := restart(g.Fixture); err != nil {
		return err
	}
	before, actorsBefore := g.liveHeap(ctx), g.metric(ctx, "caprun_actors")
	if _, err := g.Measure(ctx, "history", load); err != nil {
		return err
	}
	idleSince, actors := time.Now(), g.metric(ctx, "caprun_actors")
	fmt.Fprintf(out, "live heap for each active user, with no snapshot: %s; %.0f actors\n",
		g.liveHeap(ctx).growthEach(before, len(g.Users)), actors)
	if !awaitIdle {
		return nil
	}
	for ; actors > actorsBefore; actors = g.metric(ctx, "caprun_actors") {
		if time.Since(idleSince) > retireTimeout {
			return fmt.Errorf("%.0f actors are left after %v with no request", actors, retireTimeout)
		}
		if err := pause(ctx, time.Second); err != nil {
			return err
		}
	}
	fmt.Fprintf(out, "idle for %.0f s: %.0f actors, and live heap for each user who has gone: %s\n",
		time.Since(idleSince).Seconds(), actors, g.liveHeap(ctx).growthEach(before, len(g.Users)))
	return nil
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
	return ctx.Err()
}
