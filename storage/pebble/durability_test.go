package pebble_test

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

	"caprun/storage/kv"
	"caprun/storage/kv/kvtest"
	"caprun/storage/pebble"
)

func open(t *testing.T, disk vfs.FS) *kv.DB {
	return kvtest.Open(t, kv.Config{Engine: kvtest.Pebble(t, disk)})
}

func TestPowerLossKeepsWhatWasAcknowledgedAndTearsNoWrite(t *testing.T) {
	const writers = 8
	disk := vfs.NewCrashableMem()
	db := open(t, disk)
	var acknowledged [writers]atomic.Int64
	var stop atomic.Bool
	var writing sync.WaitGroup
	defer writing.Wait()
	defer stop.Store(true)
	for w := range writers {
		writing.Go(func() {
			for n := 1; !stop.Load() && n < 5000; n++ {
				if db.Commit(kvtest.Set(fmt.Sprint("a", w), n), kvtest.Set(fmt.Sprint("b", w), n)) == nil {
					acknowledged[w].Store(int64(n))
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
		crash := vfs.CrashCloneCfg{UnsyncedDataPercent: int(seed) * 10, RNG: rand.New(rand.NewPCG(seed, 0))}
		survivor := open(t, disk.CrashClone(crash))
		for w := range writers {
			kept := kvtest.Get(t, survivor, fmt.Sprint("a", w))
			require.GreaterOrEqual(t, kept, told[w])
			require.Equal(t, kept, kvtest.Get(t, survivor, fmt.Sprint("b", w)))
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
	db := open(t, disk.fs())
	before, events := disk.syncs.Load(), make(chan string, 1000)
	disk.Lock()
	submit := func(op kv.Op) { db.Submit(kv.Write{Ops: []kv.Op{op}, Done: func(error) { events <- "acknowledged" }}) }
	submit(kvtest.Set("first", 1))
	require.Eventually(t, func() bool { return disk.syncs.Load() > before }, time.Minute, time.Millisecond)
	for n := range 500 {
		submit(kvtest.Set("rest", n))
	}
	go func() {
		_, _ = kv.Read(db, kvtest.Numbers.ByName)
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
	require.Equal(t, 499, kvtest.Get(t, db, "rest"))
}

const failingDiskEnv = "CAPRUN_TEST_FAILING_DISK"

// A failed sync ends the process, so the writer is this test run again in another.
func TestFailedSyncIsNeverAcknowledged(t *testing.T) {
	const goodWrites = 20
	if dir := os.Getenv(failingDiskEnv); dir != "" {
		writeUntilASyncFails(t, dir, goodWrites)
		return
	}
	dir := t.TempDir()
	writer := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	writer.Env = append(os.Environ(), failingDiskEnv+"="+dir)
	said, err := writer.CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(said), "the store cannot go on")
	require.Equal(t, goodWrites, strings.Count(string(said), "answered"), "%s", said)
	engine, err := pebble.Open(vfs.Default, dir, true, kvtest.Log)
	require.NoError(t, err)
	require.GreaterOrEqual(t, kvtest.Get(t, kvtest.Open(t, kv.Config{Engine: engine}), "a"), goodWrites)
}

func writeUntilASyncFails(t *testing.T, dir string, goodWrites int) {
	var failing atomic.Bool
	disk := errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if failing.Load() && (op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData) {
			return syscall.EIO
		}
		return nil
	}))
	engine, err := pebble.Open(disk, dir, false, slog.New(slog.NewTextHandler(os.Stdout, nil)))
	require.NoError(t, err)
	db := kvtest.Open(t, kv.Config{Engine: engine})
	for n := 1; n <= goodWrites+1; n++ {
		failing.Store(n > goodWrites)
		fmt.Println("answered", db.Commit(kvtest.Set("a", n)))
	}
}
