package kv_test

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/storage/kv"
	"caprun/storage/kv/kvtest"
)

func TestMain(m *testing.M) { kvtest.Main(m) }

var (
	numbers    = kvtest.Numbers
	errRefused = errors.New("refused")
)

func refuse(*kv.Tx) error { return errRefused }

func TestRefusedWriteLeavesNoRowDeletionOrInvalidation(t *testing.T) {
	kvtest.OnEachEngine(t, func(t *testing.T, db *kv.DB) {
		var heard atomic.Int64
		db.Subscribe(func(changes []kv.Invalidation) error {
			heard.Add(int64(len(changes)))
			return nil
		})
		require.NoError(t, db.Commit(kvtest.Set("kept", 1)))
		require.ErrorIs(t, db.Commit(kvtest.Set("new", 2), invalidate("a"), func(tx *kv.Tx) error {
			tx.DeleteRange(numbers.Under())
			tx.Retain("class", time.Now(), numbers.Key("kept"))
			return errRefused
		}), errRefused)
		require.NoError(t, db.Sweep(t.Context(), "class", time.Now().Add(time.Hour)))
		require.NoError(t, db.Commit(invalidate("b")))
		require.Equal(t, []int{1, 0, 1}, []int{kvtest.Get(t, db, "kept"), kvtest.Get(t, db, "new"), int(heard.Load())})
	})
}

func TestOperationsSeeEarlierOnesOfTheirWriteAndBatch(t *testing.T) {
	increment := func(name string) kv.Op {
		return func(tx *kv.Tx) error {
			number, err := numbers.GetOrZero(tx.View, name)
			numbers.Put(tx, new(number+1), name)
			return err
		}
	}
	kvtest.OnEachEngine(t, func(t *testing.T, db *kv.DB) {
		gate := make(chan struct{})
		kvtest.Submit(db, kv.Ownership{}, func(*kv.Tx) error { <-gate; return nil }) // so that the rest share a batch
		for _, ops := range []int{1, 2, 100} {
			kvtest.Submit(db, kv.Ownership{}, slices.Repeat([]kv.Op{increment("a")}, ops)...)
			kvtest.Submit(db, kv.Ownership{}, increment("a"), refuse)
		}
		close(gate)
		require.NoError(t, db.Commit())
		require.Equal(t, 103, kvtest.Get(t, db, "a"))
	})
}

func TestFirstPartsAreListedOnceHoweverManyRowsTheyHave(t *testing.T) {
	kvtest.OnEachEngine(t, func(t *testing.T, db *kv.DB) {
		var owners []string
		require.NoError(t, db.Commit(func(tx *kv.Tx) error {
			for rows := 1; rows <= 30; rows++ {
				owners = append(owners, fmt.Sprintf("%02d", rows))
				for n := range rows {
					numbers.Put(tx, &n, owners[rows-1], fmt.Sprint(n))
				}
			}
			return nil
		}))
		listed, err := kv.Read(db, numbers.FirstParts)
		require.NoError(t, err)
		require.Equal(t, owners, listed)
	})
}

func TestLowDiskRefusesOnlyWritesThatJustAdd(t *testing.T) {
	db := kvtest.Open(t, kv.Config{Engine: kvtest.Pebble(t, vfs.NewMem()), DiskIsLow: func() bool { return true }})
	require.NoError(t, db.Commit(kvtest.Set("a", 1), func(tx *kv.Tx) error {
		tx.AllowOnLowDisk()
		return nil
	}))
	require.True(t, fault.Is(db.Commit(kvtest.Set("b", 1)), fault.Overloaded))
	require.NoError(t, db.Commit(kvtest.Set("c", 1), func(tx *kv.Tx) error {
		numbers.Delete(tx, "a")
		return nil
	}))
}

func TestAnotherKeyIsRefused(t *testing.T) {
	disk := vfs.NewCrashableMem()
	kvtest.Open(t, kv.Config{Engine: kvtest.Pebble(t, disk)})
	sealer, err := kv.NewSealer(kvtest.Key + "x")
	require.NoError(t, err)
	for _, readOnly := range []bool{false, true} {
		engine := kvtest.Pebble(t, disk.CrashClone(vfs.CrashCloneCfg{}))
		_, err = kv.Open(kv.Config{Engine: engine, Sealer: sealer, ReadOnly: readOnly})
		require.ErrorIs(t, err, kv.ErrWrongKey)
	}
}
