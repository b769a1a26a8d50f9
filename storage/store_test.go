package storage

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/manifest"
)

const testKey = "an encryption key that is only for tests"

func reopen(t *testing.T, disk vfs.FS) *Store {
	t.Helper()
	store, err := Open(Options{Dir: "data", FS: disk, EncryptionKey: testKey, Log: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	return store
}

// open closes the store when the test ends.
func open(t *testing.T, disk vfs.FS) *Store {
	t.Helper()
	store := reopen(t, disk)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func addUser(t *testing.T, store *Store) {
	t.Helper()
	require.NoError(t, store.Commit(CreatePlatform(&Platform{ID: "plt"}),
		EnrolEndUser(&EndUser{ID: "usr", PlatformID: "plt", ExternalID: "ann"}, &APIKey{ID: "key", PlatformID: "plt", Hash: "hash"})))
}

func consumer(name string) Consumer { return Consumer{UserID: "usr", Ref: "acme/page", Name: name} }

func position(t *testing.T, store *Store, name string) int {
	cursor, err := store.Cursor(consumer(name))
	require.NoError(t, err)
	if cursor == nil {
		return 0
	}
	number, err := strconv.Atoi(cursor.Position)
	require.NoError(t, err)
	return number
}

func TestPowerLossKeepsWhatWasAcknowledgedAndTearsNoWrite(t *testing.T) {
	const writers = 8
	disk := vfs.NewCrashableMem()
	store := open(t, disk)
	addUser(t, store)
	var acknowledged [writers]atomic.Int64
	var stop atomic.Bool
	var writing sync.WaitGroup
	defer writing.Wait()
	defer stop.Store(true)
	for w := range writers {
		writing.Go(func() {
			for n := int64(1); !stop.Load() && n < 5000; n++ {
				cursor := Cursor{Position: fmt.Sprint(n)}
				if store.Commit(SaveCursor(consumer(fmt.Sprint("a", w)), cursor), SaveCursor(consumer(fmt.Sprint("b", w)), cursor)) == nil {
					acknowledged[w].Store(n)
				}
			}
		})
	}
	for seed := range uint64(10) {
		time.Sleep(5 * time.Millisecond)
		var told [writers]int
		for w := range writers {
			told[w] = int(acknowledged[w].Load())
		}
		survivor := open(t, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: int(seed) * 10, RNG: rand.New(rand.NewPCG(seed, 0))}))
		for w := range writers {
			kept := position(t, survivor, fmt.Sprint("a", w))
			require.GreaterOrEqual(t, kept, told[w])
			require.Equal(t, kept, position(t, survivor, fmt.Sprint("b", w)))
		}
	}
}

// stallingDisk counts syncs of the log, and holds them back while its lock is held.
type stallingDisk struct {
	sync.Mutex
	syncs atomic.Int64
}

func (d *stallingDisk) fs() vfs.FS {
	return errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if strings.HasSuffix(op.Path, ".log") && (op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData) {
			d.syncs.Add(1)
			d.Lock()
			defer d.Unlock()
		}
		return nil
	}))
}

func TestWritesShareASyncAndNobodySeesThemBeforeIt(t *testing.T) {
	var disk stallingDisk
	store := open(t, disk.fs())
	addUser(t, store)
	before, events := disk.syncs.Load(), make(chan string, 1000)
	disk.Lock()
	store.Submit(func(error) { events <- "acknowledged" }, SaveCursor(consumer("first"), Cursor{Position: "1"}))
	require.Eventually(t, func() bool { return disk.syncs.Load() > before }, time.Minute, time.Millisecond)
	for n := range 500 {
		store.Submit(func(error) { events <- "acknowledged" }, SaveCursor(consumer("rest"), Cursor{Position: fmt.Sprint(n)}))
	}
	go func() {
		_, _ = store.Cursor(consumer("first"))
		events <- "read"
	}()
	time.Sleep(100 * time.Millisecond)
	early := len(events)
	disk.Unlock()
	require.Zero(t, early)
	for range 502 {
		<-events
	}
	require.EqualValues(t, 2, disk.syncs.Load()-before)
	require.Equal(t, 499, position(t, store, "rest"))
}

func TestRefusedWriteChangesNothing(t *testing.T) {
	store := open(t, vfs.NewMem())
	addUser(t, store)
	err := store.Commit(SaveCursor(consumer("a"), Cursor{Position: "1"}), RevokeKey("plt", "no such key"))
	require.True(t, fault.Is(err, fault.NotFound))
	require.Zero(t, position(t, store, "a"))
}

func TestDeletedTenantLeavesNoRowsAndTakesNoMore(t *testing.T) {
	store := open(t, vfs.NewMem())
	addUser(t, store)
	writes := []Op{SaveCursor(consumer("a"), Cursor{}), SaveInstall(Install{UserID: "usr", App: "acme"}), SavePoll(Poll{ID: "p", UserID: "usr"})}
	require.NoError(t, store.Commit(SaveManifest(&manifest.Manifest{Apps: []manifest.App{{ID: "acme"}}})))
	require.NoError(t, store.Commit(writes...))
	require.NoError(t, store.Commit(DeleteEndUser("plt", "usr")))
	require.NoError(t, store.Commit(DeletePlatform("plt")))
	for _, late := range writes {
		require.Error(t, store.Commit(late))
	}
	rows, err := read(store, func(v view) (int, error) { return v.count(span{}) })
	require.NoError(t, err)
	require.Equal(t, 2, rows, "only the app, and the proof of the key")
}

func TestSweepGoesOnPastOneWrite(t *testing.T) {
	store, now := open(t, vfs.NewMem()), time.Now()
	var failures []Op
	for i := range 3*maxDeletedPerWrite + 1 {
		failures = append(failures, SaveFailure(Execution{ID: ids.New(ExecutionPrefix, now), UserID: "usr", PlatformID: "plt", CreatedAt: now.Add(-time.Duration(i) * time.Hour)}))
	}
	require.NoError(t, store.Commit(failures...))
	require.NoError(t, store.Sweep(t.Context(), now, Retention{Executions: time.Minute}))
	page, err := store.Executions(ExecutionQuery{Limit: 10})
	require.NoError(t, err)
	require.Len(t, page.Records, 1)
}

func TestSealedRecordIsBoundToItsKey(t *testing.T) {
	s, err := newSealer(testKey)
	require.NoError(t, err)
	for _, record := range []string{`"small"`, `"` + strings.Repeat("large", compressFromBytes) + `"`} {
		sealed := s.seal([]byte("ann"), []byte(record))
		require.Less(t, len(sealed), 200)
		opened, err := s.unseal([]byte("ann"), sealed)
		require.NoError(t, err)
		require.Equal(t, record, string(opened))
		_, err = s.unseal([]byte("bob"), sealed)
		require.ErrorIs(t, err, errUnsealable)
	}
}
