package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

// startUpUsers are few, so that only the runs differ between the start-ups that are compared.
const startUpUsers = 1000

// measureStartUps times a server of its own with no finished runs, with a tenth of them, and with all.
func measureStartUps(ctx context.Context, options Options, runs int64, out io.Writer) (err error) {
	options.Users = startUpUsers
	f, err := SetUp(ctx, options, io.Discard)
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
	s, finished := &session{options: options, fixture: f}, int64(0)
	for _, wanted := range []int64{0, runs / 10, runs} {
		workers, hangUp := s.connect()
		succeeded, err := s.repeat(ctx, workers, wanted-finished, f.paidRun())
		if hangUp(); err != nil {
			return err
		}
		finished += succeeded
		// The kill comes first, while the store's log still has the last runs to replay.
		killed, err := f.restartAfterKill()
		if err != nil {
			return err
		}
		clean, err := f.restart()
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "start-up with %d finished runs: %.2f s after kill -9, %.2f s after a clean stop\n", finished, killed.Seconds(), clean.Seconds())
	}
	after, err := f.Books(ctx)
	if err != nil {
		return err
	}
	return after.Check(before, finished, 0)
}

func (f *Fixture) restartAfterKill() (time.Duration, error) {
	f.Server.Kill()
	return f.timeStart()
}
