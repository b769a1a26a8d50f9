package storage

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"caprun/storage/kv/kvtest"
	"caprun/storage/postgres"
)

func TestMain(m *testing.M) { kvtest.Main(m) }

func onDisk(disk vfs.FS) Options {
	return Options{Dir: "data", FS: disk, EncryptionKey: kvtest.Key, Log: kvtest.Log}
}

// inDatabase makes an empty one, which several stores may open.
func inDatabase(t *testing.T) Options {
	t.Helper()
	url := kvtest.NewDatabase(t)
	return Options{Dir: t.TempDir(), URL: url, Access: postgres.Shared, EncryptionKey: kvtest.Key, Log: kvtest.Log}
}

// onEachEngine runs the test on both.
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
