package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"caprun/bench"
	"caprun/bench/process"
	"caprun/edge/apiclient"
)

// options are the flags of the measurement with many users.
type options struct {
	Binary   string        `default:"bin/caprun" help:"The caprun to measure."`
	Users    int           `default:"100000" help:"End users to store. A tenth of them are active."`
	Interval time.Duration `default:"30s" help:"How often each active user's snapshot is polled, in the last step."`
	Runs     int64         `default:"300000" help:"Paid runs to finish before start-up is timed again; 0 skips that step."`
	SkipIdle bool          `help:"Do not wait, for about two minutes, for the actors of idle users to go."`
}

// run reports start-up time, memory, throughput and the punctuality of polls.
func run(ctx context.Context, o options, out io.Writer) (err error) {
	if o.Users < 10 || o.Interval < time.Second || o.Runs < 0 {
		return errors.New("--users must be at least 10, --interval at least 1s, and --runs at least 0")
	}
	load := bench.Options{
		Binary: o.Binary, Users: o.Users, Tier: "caprun-bench", Connections: 64, Duration: 3 * time.Second, Timeout: time.Minute,
	}
	if o.Runs > 0 {
		if err := measureStartUps(ctx, load, o.Runs, out); err != nil {
			return err
		}
	}
	profiles, err := process.FreeAddress()
	if err != nil {
		return err
	}
	load.Launcher = []string{"env", "CAPRUN_PPROF=" + profiles, fmt.Sprint("GODEBUG=memprofilerate=", heapSampleBytes)}
	f, err := bench.SetUp(ctx, load, out)
	if err != nil {
		return err
	}
	g := &gauge{Fixture: f, profiles: apiclient.Client{URL: "http://" + profiles}}
	defer func() { err = errors.Join(err, g.err, f.Close()) }()
	var active []apiclient.Tenant
	for i := 9; i < len(f.Users); i += 10 {
		active = append(active, f.Users[i])
	}
	f.Users = active
	if err := g.measureUsersWithoutSnapshots(ctx, load, !o.SkipIdle, out); err != nil {
		return err
	}
	if err := g.measureReads(ctx, load, out); err != nil {
		return err
	}
	if err := g.measurePolls(ctx, load, o.Interval, out); err != nil {
		return err
	}
	took, err := restart(f)
	fmt.Fprintf(out, "start-up with %d poll schedules: %.2f s\n", len(active), took.Seconds())
	return err
}

func (g *gauge) measureReads(ctx context.Context, load bench.Options, out io.Writer) error {
	took, err := restart(g.Fixture)
	if err != nil {
		return err
	}
	idle, active := g.liveHeap(ctx), float64(len(g.Users))
	fmt.Fprintf(out, "start-up: %.2f s, with %.0f MiB resident\n", took.Seconds(), g.residentMiB(ctx))
	result, err := g.Measure(ctx, "state", load)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "%.0f active users: %.0f cached reads a second, p99 %.1f ms, %d failed; %.0f MiB resident\n",
		active, float64(result.Succeeded)/result.Seconds, result.LatencyMs.P99, result.Errors+result.Wrong, g.residentMiB(ctx))
	fmt.Fprintf(out, "live heap for each active user, with one snapshot: %s, of which caprun counts %.0f as the snapshot\n",
		g.liveHeap(ctx).growthEach(idle, len(g.Users)), g.metric(ctx, "caprun_snapshot_bytes")/active)
	return nil
}

// measurePolls leaves the snapshots alone for longer than their interval. One whose poll is late is then a miss.
func (g *gauge) measurePolls(ctx context.Context, load bench.Options, interval time.Duration, out io.Writer) error {
	const misses = `caprun_state_reads_total{cache="miss"}`
	load.Duration = time.Millisecond // the warm-up reads each snapshot once
	if err := g.Declare(ctx, load.Tier, interval); err != nil {
		return err
	}
	if _, err := g.Measure(ctx, "state", load); err != nil {
		return err
	}
	polled, missed, quiet := g.metric(ctx, "caprun_polls_total"), g.metric(ctx, misses), interval*5/4
	if err := pause(ctx, quiet); err != nil {
		return err
	}
	polled = g.metric(ctx, "caprun_polls_total") - polled
	_, err := g.Measure(ctx, "state", load)
	fmt.Fprintf(out, "at an interval of %v: %.0f polls in %v, after which %.0f of %d snapshots were out of date\n",
		interval, polled, quiet, g.metric(ctx, misses)-missed, len(g.Users))
	return err
}
