package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"caprun/bench"
	"caprun/bench/process"
	"caprun/bench/writeup"
)

const readConnections = 256

// compareReads has all servers on one core, and everything else on the other.
func compareReads(ctx context.Context, l *lab) (table writeup.Table, err error) {
	table.Caption = fmt.Sprintf("Reads over %d connections, as medians of %d runs of %v.", readConnections, l.Rounds, l.Duration)
	table.Header = []string{"Path", "Way", "A second", "Core busy, %", "CPU, µs each", "To one server", "To three separate ones"}
	l.launcher, l.users = process.Pinned(l.ServerCore), 1000
	if err := errors.Join(process.PinSelf(l.LoadCore), l.startServices()); err != nil {
		return table, err
	}
	direct, balanced, err := l.waysToRead(ctx)
	if err != nil {
		return table, err
	}
	for _, scenario := range l.Reads {
		if err := l.addReads(ctx, &table, scenario, direct, true); err != nil {
			return table, err
		}
		if scenario == "state" {
			if err := l.addReads(ctx, &table, scenario, balanced, false); err != nil {
				return table, err
			}
		}
	}
	return table, l.noteLatency(ctx, &table, balanced[:len(balanced)-1])
}

// waysToRead begins each list with one server. Three processes on one core drive each other out of its caches, which nodes
// on their own machines would not. Three separate servers show what that costs by itself, and are the second direct way.
func (l *lab) waysToRead(ctx context.Context) (direct, balanced []way, err error) {
	separate := way{name: "three separate servers"}
	for range 3 {
		d, err := l.onPebble(ctx, l.users/3)
		if err != nil {
			return nil, nil, err
		}
		separate.servers, separate.fixtures = append(separate.servers, d.servers...), append(separate.fixtures, d.fixture)
	}
	lone, loneErr := l.onPebble(ctx, l.users)
	cluster, clusterErr := l.onPostgres(ctx, "three", 3, func(url string) string { return url })
	if err := errors.Join(loneErr, clusterErr); err != nil {
		return nil, nil, err
	}
	routed, err := cluster.toOwners(ctx)
	if err != nil {
		return nil, nil, err
	}
	balanced, err = l.behindBalancers(lone, cluster, routed)
	return []way{lone.directly("one server"), separate, routed, cluster.directly(anywhere)}, balanced, err
}

func (l *lab) addReads(ctx context.Context, table *writeup.Table, scenario string, ways []way, hasSeparate bool) error {
	byWay, err := l.interleave(ctx, scenario, readConnections, ways)
	for i, all := range byWay {
		toSeparate := ""
		if hasSeparate && i > 1 {
			toSeparate = all.ratioTo(byWay[1], cpu)
		}
		table.Add(scenario, ways[i].name, writeup.Count(all.median(rate)),
			writeup.Count(100*all.median(func(s sample) float64 { return s.busy })),
			writeup.Count(all.median(cpu)), all.ratioTo(byWay[0], cpu), toSeparate)
	}
	return err
}

func (l *lab) noteLatency(ctx context.Context, table *writeup.Table, ways []way) error {
	var latencies []string
	for _, w := range ways {
		alone, err := l.measure(ctx, w, "state", bench.Options{Connections: 1, Duration: l.Duration / 3, Timeout: time.Minute})
		if err != nil {
			return err
		}
		latencies = append(latencies, fmt.Sprintf("%s µs (%s)", writeup.Count(alone.latency), w.name))
	}
	table.Notef("With one connection, the median cached read took %s.", strings.Join(latencies, ", "))
	return nil
}
