package storage

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	temporary "caprun/bench/lab/postgres"
	"caprun/storage/postgres"
)

const testKey = "an encryption key that is only for tests"

var (
	server      *temporary.Cluster
	startServer = sync.OnceValue(func() (err error) {
		server, err = temporary.Start()
		return err
	})
	databases atomic.Int64
)

func TestMain(m *testing.M) {
	code := m.Run()
	if server != nil && server.Stop() != nil {
		code = 1
	}
	os.Exit(code)
}

func onDisk(disk vfs.FS) Options {
	return Options{Dir: "data", FS: disk, EncryptionKey: testKey, Log: slog.New(slog.DiscardHandler)}
}

// inDatabase makes an empty one, which several stores may open.
func inDatabase(t *testing.T) Options {
	t.Helper()
	err := startServer()
	if errors.Is(err, temporary.ErrNotInstalled) && os.Getenv("CI") == "" {
		t.Skip("skipped: PostgreSQL is not installed")
	}
	require.NoError(t, err)
	name := fmt.Sprint("test", databases.Add(1))
	_, err = server.Query("postgres", "CREATE DATABASE "+name)
	require.NoError(t, err)
	return Options{Dir: t.TempDir(), URL: server.URL(name), Company: postgres.Nodes, EncryptionKey: testKey, Log: slog.New(slog.DiscardHandler)}
}

// onEachEngine holds both to the same test.
func onEachEngine(t *testing.T, test func(t *testing.T, place Options)) {
	t.Run("pebble", func(t *testing.T) { test(t, onDisk(vfs.NewCrashableMem())) })
	t.Run("postgres", func(t *testing.T) { test(t, inDatabase(t)) })
}

func reopen(t *testing.T, place Options) *Store {
	t.Helper()
	store, err := Open(place)
	require.NoError(t, err)
	return store
}

// open closes the store when the test ends.
func open(t *testing.T, place Options) *Store {
	t.Helper()
	store := reopen(t, place)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}
