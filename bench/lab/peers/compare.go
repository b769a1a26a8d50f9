package main

import (
	"context"
	"fmt"
	"slices"
)

// compare takes caprun's entry first.
func (l *lab) compare(ctx context.Context, row string, aim goal, entries ...entry) error {
	samples, err := l.interleave(ctx, row, entries...)
	if err == nil {
		l.results.addComparison(row, aim, samples)
	}
	return err
}

// buildsAndNginx starts nginx, and gives it last.
func (l *lab) buildsAndNginx(ctx context.Context) ([]contestant, error) {
	nginx, err := l.startNginx(ctx, "")
	return append(slices.Clone(l.builds), nginx), err
}

// peak compares the highest rates of caprun and nginx, and of the other peers that are set.
type peak struct {
	load              workload
	goal              goal
	many              bool
	haproxy, fasthttp bool
}

func (p peak) compare(ctx context.Context, l *lab) error {
	row, connections := p.load.name+l.rowSuffix, l.Connections
	if p.many {
		row, connections = fmt.Sprintf("%s, %d connections", row, manyConnections), manyConnections
	}
	servers, err := l.buildsAndNginx(ctx)
	if err != nil {
		return err
	}
	if p.haproxy {
		haproxy, err := l.startHAProxy(ctx)
		if err != nil {
			return err
		}
		servers = append(servers, haproxy)
	}
	entries := l.underWrk(p.load, connections, servers...)
	if p.fasthttp {
		bare, err := l.startProvider(l.ServerCore, 0)
		if err != nil {
			return err
		}
		server := contestant{"fasthttp", bare.URL, bare.PID(), l.caprun.fixture}
		entries = append(entries, l.underWrk(fixedAnswers, connections, server)...)
	}
	return l.auditedIfPaid(ctx, p.load, l.builds, func() error { return l.compare(ctx, row, p.goal, entries...) })
}

// feature compares caprun with itself doing the same work without a feature. The goal's peer names that other side.
type feature struct {
	with, without workload
	goal          goal
}

func (f feature) compare(ctx context.Context, l *lab) error {
	plain := l.caprun
	plain.name = f.goal.peer
	entries := append(l.underWrk(f.with, l.Connections, l.builds...), l.underWrk(f.without, l.Connections, plain)...)
	return l.auditedIfPaid(ctx, f.with, l.builds, func() error { return l.compare(ctx, f.with.name, f.goal, entries...) })
}

// compareHotSpots sends every request through one actor: a user's, and then a shared capability's.
func compareHotSpots(ctx context.Context, l *lab) error {
	if err := (peak{load: oneUserReads}).compare(ctx, l); err != nil {
		return err
	}
	return l.compare(ctx, sharedReads.name, goal{}, l.underWrk(sharedReads, l.Connections, l.builds...)...)
}
