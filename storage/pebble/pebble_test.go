package pebble

import (
	"log/slog"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"caprun/storage/kv"
)

func TestNoTableFileSpansTwoKeyspaces(t *testing.T) {
	engine, err := Open(vfs.NewMem(), "", false, slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	defer func() { require.NoError(t, engine.Close()) }()
	keyspaces := []kv.Keyspace{"ledger", "ledger-of", "open"}
	batch, err := engine.Begin(nil)
	require.NoError(t, err)
	for _, keyspace := range keyspaces {
		batch.Set(keyspace.Key(), []byte{})
		batch.Set(keyspace.Key("a", "\xff"), []byte{})
	}
	require.NoError(t, batch.Commit())
	require.NoError(t, engine.db.Flush())

	levels, err := engine.db.SSTables()
	require.NoError(t, err)
	var found []kv.Keyspace
	for _, file := range slices.Concat(levels...) {
		require.Equal(t, kv.KeyspaceOf(file.Smallest.UserKey), kv.KeyspaceOf(file.Largest.UserKey))
		found = append(found, kv.KeyspaceOf(file.Smallest.UserKey))
	}
	require.ElementsMatch(t, keyspaces, found)
}
