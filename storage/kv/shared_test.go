package kv_test

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/storage/kv"
	"caprun/storage/kv/kvtest"
)

func invalidate(id string) kv.Op {
	return func(tx *kv.Tx) error {
		tx.Invalidate("test", id)
		return nil
	}
}

func TestEarlierOwnerWritesNothing(t *testing.T) {
	database := kvtest.NewDatabase(t)
	old, taker := kvtest.Node(t, database), kvtest.Node(t, database)
	first, second, other := kv.Ownership{Shard: 7}, kv.Ownership{Shard: 7}, kv.Ownership{Shard: 8}
	require.NoError(t, old.Commit(kv.TakeOwnership(&first), kv.TakeOwnership(&other)))
	require.NoError(t, <-kvtest.Submit(old, first, kvtest.Set("a", 1)))
	require.NoError(t, taker.Commit(kv.TakeOwnership(&second)))
	require.ErrorIs(t, <-kvtest.Submit(old, first, kvtest.Set("a", 2)), kv.ErrNotOwner)
	require.Equal(t, 1, kvtest.Get(t, taker, "a"))
	require.NoError(t, <-kvtest.Submit(old, other, kvtest.Set("a", 3)))
	require.NoError(t, <-kvtest.Submit(taker, second, kvtest.Set("a", 4)))
}

func TestInvalidationsReachOtherNodesUnasked(t *testing.T) {
	database := kvtest.NewDatabase(t)
	writer, reader := kvtest.Node(t, database), kvtest.Node(t, database)
	heard := make(chan kv.Invalidation, 10)
	reader.Subscribe(func(changes []kv.Invalidation) error {
		for _, change := range changes {
			heard <- change
		}
		return nil
	})
	require.NoError(t, writer.Commit(invalidate("a")))
	require.Equal(t, kv.Invalidation{Kind: "test", ID: "a"}, <-heard)

	// The log now looks as if entries had been dropped before the reader got to them.
	kvtest.SQL(t, database, fmt.Sprintf("UPDATE caprun_records SET value = '%d' WHERE key = 'notice-head'", kv.KeptInvalidations))
	require.NoError(t, writer.Commit(invalidate("b")))
	require.Equal(t, kv.Invalidation{Kind: kv.InvalidationsMissed}, <-heard)
	require.Equal(t, kv.Invalidation{Kind: "test", ID: "b"}, <-heard)
}

// Released nodes read these rows, so their names stay whatever the code calls them.
func TestOwnershipIsStoredAsReleasedNodesExpect(t *testing.T) {
	database := kvtest.NewDatabase(t)
	require.NoError(t, kvtest.Node(t, database).Commit(kv.TakeOwnership(&kv.Ownership{Shard: 7})))
	rows := kvtest.SQL(t, database, "SELECT encode(key || '=' || value, 'escape') FROM caprun_records WHERE key > 'l'")
	require.Contains(t, rows, `tenure\0007=1`)
	require.Contains(t, rows, `notice\0000000000000000001=[{"kind":"tenure","tenure":{"shard":7,"epoch":1},"nonce":`)
}

func TestLogThatGoesBackIsDetectedHoweverFarItComesAgain(t *testing.T) {
	for name, later := range map[string]int{"short of its mark": 0, "up to its mark": 2, "past its mark": 3} {
		t.Run(name, func(t *testing.T) {
			database, change := kvtest.NewDatabase(t), invalidate("")
			writer, reader := kvtest.Node(t, database), kvtest.Node(t, database)
			ownership := kv.Ownership{Shard: 7}
			require.NoError(t, writer.Commit(kv.TakeOwnership(&ownership)))
			kvtest.SQL(t, database, "CREATE TABLE saved AS TABLE caprun_records")
			require.NoError(t, writer.Commit(change))
			require.NoError(t, writer.Commit(change))
			require.NoError(t, reader.CatchUp(writer.InvalidationsSeen()))

			kvtest.SQL(t, database, "BEGIN; DELETE FROM caprun_records; INSERT INTO caprun_records TABLE saved; COMMIT")
			newcomer := kvtest.Node(t, database)
			for range later {
				require.NoError(t, newcomer.Commit(change))
			}
			var missed atomic.Bool
			reader.Subscribe(func(changes []kv.Invalidation) error {
				if slices.Contains(changes, kv.Invalidation{Kind: kv.InvalidationsMissed}) {
					missed.Store(true)
				}
				return nil
			})
			require.Eventually(t, missed.Load, time.Minute, 10*time.Millisecond)
			require.ErrorIs(t, <-kvtest.Submit(newcomer, ownership, change), kv.ErrNotOwner)
			require.NoError(t, newcomer.Commit(change))
			require.NoError(t, reader.CatchUp(newcomer.InvalidationsSeen()))
			require.Equal(t, newcomer.InvalidationsSeen(), reader.InvalidationsSeen())
		})
	}
}

func TestOverlongKeyFailsOnlyItsOwnWrite(t *testing.T) {
	db := kvtest.Node(t, kvtest.NewDatabase(t))
	var name strings.Builder
	for name.Len() < 8000 { // random, so that PostgreSQL cannot compress it
		name.WriteString(ids.Random(""))
	}
	require.True(t, fault.Is(db.Commit(kvtest.Set(name.String(), 1)), fault.InvalidParams))
}
