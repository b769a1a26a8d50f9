package main

import (
	"context"
	"fmt"
	"io"

	"caprun/bench"
	"caprun/bench/provider"
)

// compareRuns holds a paid run, with its two synced writes, against nginx passing the same request on.
func (l *lab) compareRuns(ctx context.Context, table io.Writer) error {
	f := l.fixture
	if err := f.Fund(ctx); err != nil {
		return err
	}
	before, err := f.Books(ctx)
	var runs []request
	for i, user := range f.Users {
		body, _ := f.RunBody(int64(i))
		runs = append(runs, request{bench.RunPath, user.APIKey.RawKey, body, string(provider.AppendEcho(nil, []byte(user.ID), nil))})
	}
	for _, connections := range []int{l.Connections, 1024} {
		if err == nil {
			err = l.compare(ctx, comparison{fmt.Sprintf("run, %d connections", connections), connections, []entry{{l.caprun, runs}, {l.nginx, runs}}}, table)
		}
	}
	if err != nil {
		return err
	}
	after, err := f.Books(ctx)
	if err != nil {
		return err
	}
	l.notes = append(l.notes, fmt.Sprintf("The disk syncs in %.2f ms. The wallet, the budgets and the earnings agree on $%s of runs.",
		f.SyncTime.Seconds()*1000, before.Wallet-after.Wallet))
	// The provider has also served nginx, and wrk leaves its last requests unanswered.
	return after.Check(before, l.answered[l.caprun.name], after.Calls)
}
