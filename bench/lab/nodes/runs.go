package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"caprun/bench/writeup"
)

// compareRuns has all users spend from one wallet, which is the hardest case for a cluster.
func compareRuns(ctx context.Context, l *lab) (table writeup.Table, err error) {
	table.Caption = fmt.Sprintf("Paid runs on one wallet, with %v added to each round trip to PostgreSQL, as medians of %d runs of %v.",
		l.Delay, l.Rounds, l.Duration)
	table.Header = []string{"Connections", "Way", "A second", "To one server", "caprun's CPU, µs each", "PostgreSQL's", "Median latency, ms"}
	l.users = 256 // the books of each are checked after every run
	if err := l.startServices(); err != nil {
		return table, err
	}
	far, err := startRelay(l.database.Address())
	if err != nil {
		return table, err
	}
	l.undo = append(l.undo, far.Close)
	l.onMeasuring = func(measuring bool) { // setting up and checking the books would take minutes with the delay
		far.delay.Store(0)
		if measuring {
			far.delay.Store(int64(l.Delay))
		}
	}
	lone, loneErr := l.onPostgres(ctx, "one", 1, far.insertInto)
	cluster, clusterErr := l.onPostgres(ctx, "three", 3, far.insertInto)
	if err := errors.Join(loneErr, clusterErr); err != nil {
		return table, err
	}
	if err := errors.Join(lone.fixture.Fund(ctx), cluster.fixture.Fund(ctx)); err != nil {
		return table, err
	}
	routed, err := cluster.toOwners(ctx)
	if err != nil {
		return table, err
	}
	ways := []way{lone.directly("one server, on PostgreSQL"), routed, cluster.directly(anywhere)}
	ways[0].books, ways[1].books, ways[2].books = lone.fixture, cluster.fixture, cluster.fixture
	var clusterRuns float64
	for _, connections := range []int{64, 256, 1024} {
		byWay, err := l.interleave(ctx, "run", connections, ways)
		if err != nil {
			return table, err
		}
		for i, all := range byWay {
			count := func(figure func(sample) float64) string { return writeup.Count(all.median(figure)) }
			table.Add(strconv.Itoa(connections), ways[i].name, count(rate), all.ratioTo(byWay[0], rate),
				count(cpu), count(func(s sample) float64 { return s.storeCPU }),
				count(func(s sample) float64 { return s.latency / 1000 }))
			for j := 0; i > 0 && j < len(all); j++ {
				clusterRuns += all[j].operations
			}
		}
	}
	size, err := l.database.Query("three", "SELECT pg_total_relation_size('caprun_records')")
	bytes, parseErr := strconv.ParseFloat(size, 64)
	table.Notef("The cluster's table and its index took %s bytes for each paid run, with rows that were not yet vacuumed.",
		writeup.Count(bytes/clusterRuns))
	return table, errors.Join(err, parseErr)
}
