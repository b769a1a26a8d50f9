package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"caprun/bench"
)

// startUpUsers are few, so that only the runs differ between the start-ups that are compared.
const startUpUsers = 1000

// runsAtOnce is as many connections as the API client keeps open.
const runsAtOnce = 32

// measureStartUps times a server of its own with no finished runs, with a tenth of them, and with all.
func measureStartUps(ctx context.Context, load bench.Options, runs int64, out io.Writer) (err error) {
	load.Users = startUpUsers
	f, err := bench.SetUp(ctx, load, io.Discard)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if err := f.Fund(ctx); err != nil {
		return err
	}
	before, err := f.Books(ctx)
	if err != nil {
		return err
	}
	var finished int64
	for _, wanted := range []int64{0, runs / 10, runs} {
		if err := finishRuns(ctx, f, finished, wanted); err != nil {
			return err
		}
		finished = wanted
		// The kill comes first, while the store's log still has the last runs to replay.
		f.Server.Kill()
		killed, err := timeStart(f)
		if err != nil {
			return err
		}
		clean, err := restart(f)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "start-up with %d finished runs: %.2f s after kill -9, %.2f s after a clean stop\n",
			finished, killed.Seconds(), clean.Seconds())
	}
	after, err := f.Books(ctx)
	if err != nil {
		return err
	}
	return after.Check(before, finished, 0)
}

// finishRuns makes the paid runs numbered from first up to end, as each user in turn.
func finishRuns(ctx context.Context, f *bench.Fixture, first, end int64) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(runsAtOnce)
	for n := first; n < end && running.Err() == nil; n++ {
		group.Go(func() error {
			body, _ := f.RunBody(n)
			user := f.Users[int(n)%len(f.Users)]
			return f.Admin.As(user.APIKey.RawKey).Do(running, http.MethodPost, bench.RunPath, []byte(body), nil)
		})
	}
	return errors.Join(group.Wait(), ctx.Err())
}

// restart says how long the server took to listen again.
func restart(f *bench.Fixture) (time.Duration, error) {
	if err := f.Server.Stop(); err != nil {
		return 0, err
	}
	return timeStart(f)
}

func timeStart(f *bench.Fixture) (time.Duration, error) {
	stopped := time.Now()
	err := f.StartServer()
	return time.Since(stopped), err
}
