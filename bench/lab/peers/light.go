package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"caprun/bench/lab/usage"
	"caprun/bench/writeup"
)

// compareOneConnection shows what a request costs when there is no other to share a system call or a sync with.
func compareOneConnection(ctx context.Context, l *lab) error {
	servers, err := l.buildsAndNginx(ctx)
	if err != nil {
		return err
	}
	table := l.results.table("With one connection. A ratio above 1 is in caprun's favour.",
		"Path", "Peer", "p50 in µs", "p99 in µs", "Ratio of rates", "For CPU time", "CPU µs each")
	return l.audited(ctx, l.builds, func() error {
		for _, w := range mainWorkloads {
			samples, err := l.interleave(ctx, w.name+", one connection", l.underWrk(w, 1, servers...)...)
			if err != nil {
				return err
			}
			ours := samples[0]
			for _, peer := range samples[1:] {
				table.Add(w.name, peer.server, pair(1000*ours.p50Ms, 1000*peer.p50Ms), pair(1000*ours.p99Ms, 1000*peer.p99Ms),
					times(ours.perSecond/peer.perSecond), times(peer.cpuMicros/ours.cpuMicros), pair(ours.cpuMicros, peer.cpuMicros))
			}
		}
		return nil
	})
}

// compareIdle watches servers whose connections, to clients and to the provider, have been used and are now silent.
func compareIdle(ctx context.Context, l *lab) error {
	servers, err := l.buildsAndNginx(ctx)
	if err != nil {
		return err
	}
	var entries []entry
	for _, server := range servers {
		entries = append(entries, entry{
			name:    server.name,
			warmUp:  func(context.Context) error { return l.openIdleConnections(server) },
			measure: func(context.Context) (sample, error) { return watchIdle(server, l.Duration) },
		})
	}
	samples, err := l.interleave(ctx, "idle", entries...)
	if err != nil {
		return err
	}
	caption := fmt.Sprintf("Idle, with %d open connections that have each made a request.", l.Connections)
	table := l.results.table(caption, "Server", "CPU µs a second")
	for _, s := range samples {
		table.Add(s.server, writeup.Count(s.busy*1e6))
	}
	return nil
}

func (l *lab) openIdleConnections(server contestant) error {
	requests := historyReads.requests(server.fixture)
	for i := range l.Connections {
		c, err := dial(server)
		if err != nil {
			return err
		}
		l.undo = append(l.undo, c.Close)
		if err := c.check(requests[i%len(requests)]); err != nil {
			return err
		}
	}
	_, err := awaitQuiet(server.pid)
	return err
}

func watchIdle(server contestant, duration time.Duration) (sample, error) {
	before, beforeErr := usage.ExactCPUTime(server.pid)
	time.Sleep(duration)
	after, err := usage.ExactCPUTime(server.pid)
	return sample{busy: (after - before).Seconds() / duration.Seconds()}, errors.Join(beforeErr, err)
}
