package main

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/jonboulle/clockwork"

	"caprun/cmd/caprun/demo"
	"caprun/cmd/caprun/server"
)

const (
	defaultDataDir   = "caprun-data"
	adminTokenEnv    = "CAPRUN_ADMIN_TOKEN"
	encryptionKeyEnv = "CAPRUN_ENCRYPTION_KEY"
)

type serveCommand struct{ server.Options }

func (serveCommand) Help() string {
	return "The admin token is $" + adminTokenEnv + ", and the key that encrypts the store is $" + encryptionKeyEnv + ". " +
		"For each that is unset, the first start makes a file in the data directory. With --store, the key must be set.\n\n" +
		"SIGTERM or Ctrl-C lets work under way finish before the server exits."
}

func (c serveCommand) Run(ctx context.Context) error {
	c.Data = cmp.Or(c.Data, defaultDataDir)
	return serve(ctx, c.Options, func(*server.Server) error { return nil })
}

// serve runs a server until a signal comes, and calls ready once it listens.
func serve(ctx context.Context, options server.Options, ready func(*server.Server) error) error {
	options.AdminToken, options.EncryptionKey = os.Getenv(adminTokenEnv), os.Getenv(encryptionKeyEnv)
	options.Version = version
	log := options.Logger(stderr)
	running, err := server.Start(options, log, clockwork.NewRealClock())
	if err != nil {
		return err
	}
	if err = ready(running); err == nil {
		select {
		case err = <-running.Failed:
		case <-ctx.Done():
			log.Info("shutting down")
		}
	}
	return errors.Join(err, running.Stop())
}

type demoCommand struct{ server.Options }

func (c demoCommand) Run(ctx context.Context) error {
	if c.Data == "" {
		dir, err := os.MkdirTemp("", "caprun-demo-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		c.Data = dir
	}
	provider, err := demo.StartProvider()
	if err != nil {
		return err
	}
	defer provider.Close()
	return serve(ctx, c.Options, func(running *server.Server) error {
		return demo.Introduce(ctx, os.Stdout, running.URL, running.AdminToken, provider)
	})
}
