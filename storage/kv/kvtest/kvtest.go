// Package kvtest gives the storage packages' tests their engines, and a small table to write to.
package kvtest

import (
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	temporary "caprun/bench/lab/postgres"
	"caprun/storage/kv"
	"caprun/storage/pebble"
	"caprun/storage/postgres"
)

// Key is the encryption key of every store in a test.
const Key = "an encryption key that is only for tests"

// Log discards its lines.
var Log = slog.New(slog.DiscardHandler)

var (
	server      *temporary.Cluster
	startServer = sync.OnceValue(func() (err error) {
		server, err = temporary.Start()
		return err
	})
	databases atomic.Int64
)

// Main runs a package's tests, and then stops PostgreSQL if they have started it.
func Main(m *testing.M) {
	code := m.Run()
	if server != nil && server.Stop() != nil {
		code = 1
	}
	os.Exit(code)
}

// RequireStarted takes the result of starting PostgreSQL. Outside CI, it skips the test if that is not installed.
func RequireStarted(t *testing.T, err error) {
	t.Helper()
	if errors.Is(err, temporary.ErrNotInstalled) && os.Getenv("CI") == "" {
		t.Skip("skipped: PostgreSQL is not installed")
	}
	require.NoError(t, err)
}

// NewDatabase makes an empty PostgreSQL database, and returns its URL.
func NewDatabase(t *testing.T) string {
	t.Helper()
	RequireStarted(t, startServer())
	name := fmt.Sprint("test", databases.Add(1))
	_, err := server.Query("postgres", "CREATE DATABASE "+name)
	require.NoError(t, err)
	return server.URL(name)
}

// SQL runs a statement in a database that NewDatabase made.
func SQL(t *testing.T, database, statement string) (rows string) {
	t.Helper()
	address, err := url.Parse(database)
	require.NoError(t, err)
	rows, err = server.Query(address.Path[1:], statement)
	require.NoError(t, err)
	return rows
}

// Open takes the engine and any other settings from config. It closes the store when the test ends.
func Open(t *testing.T, config kv.Config) *kv.DB {
	t.Helper()
	var err error
	config.Sealer, err = kv.NewSealer(Key)
	require.NoError(t, err)
	config.Log = Log
	db, err := kv.Open(config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

// Pebble opens an engine on a disk, which may be in memory.
func Pebble(t *testing.T, disk vfs.FS) kv.Engine {
	t.Helper()
	engine, err := pebble.Open(disk, "", false, Log)
	require.NoError(t, err)
	return engine
}

// Node opens a PostgreSQL database as one of several nodes would.
func Node(t *testing.T, database string) *kv.DB {
	t.Helper()
	engine, err := postgres.Open(database, postgres.Shared, nil, Log)
	require.NoError(t, err)
	return Open(t, kv.Config{Engine: engine})
}

// OnEachEngine runs the test on a new store in each engine.
func OnEachEngine(t *testing.T, test func(t *testing.T, db *kv.DB)) {
	t.Run("pebble", func(t *testing.T) { test(t, Open(t, kv.Config{Engine: Pebble(t, vfs.NewMem())})) })
	t.Run("postgres", func(t *testing.T) { test(t, Node(t, NewDatabase(t))) })
}

// Numbers is the table that Set and Get use.
var Numbers = kv.NewTable[int]("number")

// Set stores a number.
func Set(name string, number int) kv.Op {
	return func(tx *kv.Tx) error {
		Numbers.Put(tx, &number, name)
		return nil
	}
}

// Get returns zero if there is no such number.
func Get(t *testing.T, db *kv.DB, name string) int {
	t.Helper()
	number, err := kv.Read(db, func(v kv.View) (int, error) { return Numbers.GetOrZero(v, name) })
	require.NoError(t, err)
	return number
}

// Submit queues a write, and returns the channel that its result will come on.
func Submit(db *kv.DB, owner kv.Ownership, ops ...kv.Op) <-chan error {
	result := make(chan error, 1)
	db.Submit(kv.Write{Ops: ops, Owner: owner, Done: func(err error) { result <- err }})
	return result
}
