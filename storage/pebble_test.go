package storage

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"
)

func TestPowerLossKeepsWhatWasAcknowledgedAndTearsNoWrite(t *testing.T) {
	const writers = 8
	disk := vfs.NewCrashableMem()
	store := open(t, onDisk(disk))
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
		survivor := open(t, onDisk(disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: int(seed) * 10, RNG: rand.New(rand.NewPCG(seed, 0))})))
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
	store := open(t, onDisk(disk.fs()))
	addUser(t, store)
	before, events := disk.syncs.Load(), make(chan string, 1000)
	disk.Lock()
	store.Submit(Author{}, func(error) { events <- "acknowledged" }, SaveCursor(consumer("first"), Cursor{Position: "1"}))
	require.Eventually(t, func() bool { return disk.syncs.Load() > before }, time.Minute, time.Millisecond)
	for n := range 500 {
		store.Submit(Author{}, func(error) { events <- "acknowledged" }, SaveCursor(consumer("rest"), Cursor{Position: fmt.Sprint(n)}))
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

const failingDiskEnv = "CAPRUN_TEST_FAILING_DISK"

// A failed sync ends the process, so the writer is this test run again in another.
func TestFailedSyncIsNeverAcknowledged(t *testing.T) {
	const goodWrites = 20
	place := onDisk(nil)
	if place.Dir = os.Getenv(failingDiskEnv); place.Dir != "" {
		writeUntilASyncFails(t, place, goodWrites)
		return
	}
	place.Dir = t.TempDir()
	writer := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	writer.Env = append(os.Environ(), failingDiskEnv+"="+place.Dir)
	said, err := writer.CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(said), "the store cannot go on")
	require.Equal(t, goodWrites, strings.Count(string(said), "answered"), "%s", said)
	require.GreaterOrEqual(t, position(t, open(t, place), "a"), goodWrites)
}

func writeUntilASyncFails(t *testing.T, place Options, goodWrites int) {
	var failing atomic.Bool
	place.Log = slog.New(slog.NewTextHandler(os.Stdout, nil))
	place.FS = errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if failing.Load() && (op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData) {
			return syscall.EIO
		}
		return nil
	}))
	store := open(t, place)
	addUser(t, store)
	for n := 1; n <= goodWrites+1; n++ {
		failing.Store(n > goodWrites)
		fmt.Println("answered", store.Commit(SaveCursor(consumer("a"), Cursor{Position: fmt.Sprint(n)})))
	}
}
