package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"caprun/bench"
	"caprun/bench/lab/postgres"
	"caprun/bench/lab/usage"
	"caprun/bench/process"
	"caprun/bench/writeup"
)

const connections = 64

// route is one way that requests can take, and the processes that work on it.
type route struct {
	name    string
	fixture *bench.Fixture
	servers []*process.Process
}

// cost is one measurement. Times are in microseconds.
type cost struct{ perSecond, latency, nodeCPU, storeCPU, operations float64 }

// compareRoutes takes the route that does not use the database first.
func compareRoutes(ctx context.Context, o options, database *postgres.Cluster, routes []route) (table writeup.Table, err error) {
	table.Caption = fmt.Sprintf("Medians of %d runs of %v, with %d connections and with one.", o.Rounds, o.Duration, connections)
	table.Header = []string{
		"Path", "Way", "A second", "caprun's CPU, µs each", "PostgreSQL's", "Median latency with one connection, µs",
	}
	// After the loop these two are about its last scenario, the paid runs.
	var bytesBefore, stored float64
	for _, scenario := range []string{"state", "history", "run"} {
		if bytesBefore, err = tableBytes(database); err != nil {
			return table, err
		}
		stored = 0
		costs := make([][]cost, len(routes))
		for turn := range o.Rounds * len(routes) {
			i := turn % len(routes)
			measured, err := routes[i].measure(ctx, scenario, o.Duration, database)
			if err != nil {
				return table, fmt.Errorf("%s, %s: %w", scenario, routes[i].name, err)
			}
			costs[i] = append(costs[i], measured)
			if i > 0 {
				stored += measured.operations
			}
		}
		for i, r := range routes {
			median := func(figure func(cost) float64) string { return writeup.Count(writeup.Median(costs[i], figure)) }
			table.Add(scenario, r.name,
				median(func(c cost) float64 { return c.perSecond }), median(func(c cost) float64 { return c.nodeCPU }),
				median(func(c cost) float64 { return c.storeCPU }), median(func(c cost) float64 { return c.latency }))
		}
	}
	bytes, err := tableBytes(database)
	table.Notef("The table and its index grew by %s bytes for each paid run, with rows that were not yet vacuumed.",
		writeup.Count((bytes-bytesBefore)/stored))
	return table, err
}

func tableBytes(database *postgres.Cluster) (float64, error) {
	size, err := database.Query("postgres", "SELECT pg_total_relation_size('caprun_records')")
	if err != nil {
		return 0, err
	}
	return strconv.ParseFloat(size, 64)
}

func (r route) measure(ctx context.Context, scenario string, duration time.Duration, database *postgres.Cluster) (cost, error) {
	var cpuErr error
	readCPU := func() (nodes, store time.Duration) {
		store, err := usage.CPUTime(database.PID())
		cpuErr = errors.Join(cpuErr, err)
		for _, server := range r.servers {
			cpu, err := usage.CPUTime(server.PID())
			nodes, cpuErr = nodes+cpu, errors.Join(cpuErr, err)
		}
		return nodes, store
	}
	var nodeCPU, storeCPU time.Duration
	load := bench.Options{Connections: connections, Duration: duration, Timeout: time.Minute}
	load.OnMeasuring = func() func() {
		nodesBefore, storeBefore := readCPU()
		return func() {
			nodes, store := readCPU()
			nodeCPU, storeCPU = nodes-nodesBefore, store-storeBefore
		}
	}
	many, manyErr := r.fixture.Measure(ctx, scenario, load)
	one, oneErr := r.fixture.Measure(ctx, scenario, bench.Options{Connections: 1, Duration: duration / 3, Timeout: time.Minute})
	err := errors.Join(cpuErr, manyErr, oneErr, ctx.Err())
	if many.Errors+one.Errors > 0 {
		err = errors.Join(err, fmt.Errorf("requests failed: %v %v", many.ErrorKinds, one.ErrorKinds))
	}
	each := func(cpu time.Duration) float64 { return float64(cpu.Microseconds()) / float64(many.Succeeded) }
	return cost{
		perSecond: many.PerSecond, latency: 1000 * one.LatencyMs.P50, nodeCPU: each(nodeCPU), storeCPU: each(storeCPU),
		operations: float64(many.Succeeded + many.WarmedUp + one.Succeeded + one.WarmedUp),
	}, err
}
