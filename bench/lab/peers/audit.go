package main

import (
	"context"
	"fmt"

	"caprun/bench"
)

// audited funds the servers' users, and checks after the work that each wallet, its budgets and the earnings agree.
func (l *lab) audited(ctx context.Context, servers []contestant, work func() error) (err error) {
	clear(l.runsAnswered)
	before := make([]bench.Books, len(servers))
	for i, server := range servers {
		if err := server.fixture.Fund(ctx); err != nil {
			return err
		}
		if before[i], err = server.fixture.Books(ctx); err != nil {
			return err
		}
	}
	if err := work(); err != nil {
		return err
	}
	for i, server := range servers {
		after, err := server.fixture.Books(ctx)
		if err == nil {
			// The provider has served others too, and wrk leaves its last requests unanswered.
			err = after.Check(before[i], l.runsAnswered[server.pid], after.Calls)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", server.name, err)
		}
	}
	return nil
}

func (l *lab) auditedIfPaid(ctx context.Context, w workload, servers []contestant, work func() error) error {
	if !w.paid {
		return work()
	}
	return l.audited(ctx, servers, work)
}

// countRuns notes how many successes a server has given, if they were paid for.
func (l *lab) countRuns(server contestant, w workload, succeeded int64) {
	if w.paid {
		l.runsAnswered[server.pid] += succeeded
	}
}
