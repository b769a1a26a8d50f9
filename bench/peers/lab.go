package main

import (
	"context"
	"errors"
	"os"
	"slices"

	"caprun/bench"
)

// lab is the servers of one path.
type lab struct {
	options
	results       *results
	dir           string
	caprun, nginx contestant
	// runsAnswered counts, by server, the paid runs that callers were told of.
	runsAnswered map[string]int64
	undo         []func() error
}

// contestant is a server, with the users that it knows.
type contestant struct {
	name, url string
	pid       int
	fixture   *bench.Fixture
}

// variant is how a caprun is started.
type variant struct {
	name, binary, cores string
	env                 []string
	// providerURL is empty for a provider of its own.
	providerURL string
}

// open starts caprun, and nginx with the same users and the same provider.
func (l *lab) open(ctx context.Context, withNchan bool) (err error) {
	if l.dir, err = os.MkdirTemp("", "caprun-peers-"); err != nil {
		return err
	}
	l.undo = append(l.undo, func() error { return os.RemoveAll(l.dir) })
	l.caprun, err = l.startCaprun(ctx, variant{name: "caprun", binary: l.Binary, cores: l.ServerCore, env: []string{"CAPRUN_PPROF=" + l.Pprof}})
	if err != nil {
		return err
	}
	l.results.syncTime = l.caprun.fixture.SyncTime
	return l.startNginx(ctx, withNchan)
}

func (l *lab) close() (err error) {
	for _, undo := range slices.Backward(l.undo) {
		err = errors.Join(err, undo())
	}
	return err
}

func (l *lab) startCaprun(ctx context.Context, v variant) (contestant, error) {
	launchers := bench.Launchers{Server: append(pinned(v.cores, "env"), v.env...), Provider: pinned(l.LoadCore)}
	f, err := bench.SetUp(ctx, bench.Options{Binary: v.binary, Users: l.Users, Tier: "caprun-bench", ProviderURL: v.providerURL}, os.Stderr, launchers)
	if err != nil {
		return contestant{}, err
	}
	l.undo = append(l.undo, f.Close)
	return contestant{v.name, f.Server.URL, f.Server.PID(), f}, nil
}

// builds are caprun, and the other one if there is one.
func (l *lab) builds(ctx context.Context) ([]contestant, error) {
	if l.Against == "" {
		return []contestant{l.caprun}, nil
	}
	// With one provider for both, only the server differs.
	other, err := l.startCaprun(ctx, variant{name: "other build", binary: l.Against, cores: l.ServerCore, providerURL: l.caprun.fixture.ProviderURL})
	return []contestant{l.caprun, other}, err
}
