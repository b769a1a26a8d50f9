package storage

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"caprun/internal/ids"
	"caprun/internal/ledger"
	"caprun/internal/manifest"
	"caprun/internal/money"
)

// meteredDisk counts the bytes that go to Pebble's log, and to all other files.
type meteredDisk struct {
	vfs.FS
	log, tables atomic.Int64
}

type meteredFile struct {
	vfs.File
	written *atomic.Int64
}

func (f meteredFile) Write(data []byte) (int, error) {
	f.written.Add(int64(len(data)))
	return f.File.Write(data)
}

func (d *meteredDisk) meter(name string, file vfs.File) vfs.File {
	if strings.HasSuffix(name, ".log") {
		return meteredFile{file, &d.log}
	}
	return meteredFile{file, &d.tables}
}

func (d *meteredDisk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.Create(name, category)
	return d.meter(name, file), err
}

func (d *meteredDisk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.ReuseForWrite(old, name, category)
	return d.meter(name, file), err
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkPaidRun stores a run's hold and its settlement, 256 runs at a time. Compactions show only in a long
// benchmark, such as -benchtime 500000x.
func BenchmarkPaidRun(b *testing.B) {
	disk, platformID := &meteredDisk{FS: vfs.Default}, ids.Random("plt_")
	place := onDisk(disk)
	place.Dir = b.TempDir()
	store, err := Open(place)
	require.NoError(b, err)
	users := addBuyers(b, store, platformID, 1000)

	var running sync.WaitGroup
	places, cpuBefore := make(chan struct{}, 256), cpuTime(b)
	for n := 0; b.Loop(); n++ {
		places <- struct{}{}
		running.Add(1)
		storeRun(store, platformID, users[n%len(users)], func(err error) {
			if err != nil {
				b.Error(err)
			}
			<-places
			running.Done()
		})
	}
	running.Wait()
	require.NoError(b, store.Close())
	b.ReportMetric(float64(cpuTime(b)-cpuBefore)/float64(b.N), "cpu-ns/op")
	b.ReportMetric(float64(disk.log.Load())/float64(b.N), "log-B/op")
	b.ReportMetric(float64(disk.tables.Load())/float64(b.N), "table-B/op")
}

func addBuyers(b *testing.B, store *Store, platformID string, count int) (users []string) {
	plenty := 1_000_000 * money.Dollar
	ops := []Op{CreatePlatform(&Platform{ID: platformID}), FundWallet(&Funding{PlatformID: platformID, At: time.Now()}, plenty)}
	for range count {
		id := ids.Random("usr_")
		users, ops = append(users, id), append(ops,
			EnrolEndUser(&EndUser{ID: id, PlatformID: platformID, ExternalID: id}, &APIKey{ID: id, PlatformID: platformID}),
			FundBudget(&Funding{PlatformID: platformID, UserID: id, At: time.Now()}, ledger.Change{Create: true, Max: &plenty}))
	}
	require.NoError(b, store.Commit(ops...))
	return users
}

// storeRun makes the two writes of a run with a 140-byte answer.
func storeRun(store *Store, platformID, userID string, done func(error)) {
	now := time.Now()
	begun := &Execution{
		ID: ids.New(ExecutionPrefix, now), RequestID: ids.Random("req_"), PlatformID: platformID, UserID: userID,
		App: "bench", Capability: "draw", Mode: manifest.Call, State: Pending, CreatedAt: now,
		Action: Action{Input: []byte(`{"prompt":"a lighthouse"}`), Begun: 1}, Run: Run{UID: "bench/draw", Price: 1000},
	}
	store.Submit(Author{}, func(err error) {
		if err != nil {
			done(err)
			return
		}
		ended := *begun
		ended.Attempts, ended.Action.Response = []Attempt{{StartedAt: now, Status: 200}}, fmt.Appendf(nil, "%140q", userID)
		ended.Run.Final, ended.Run.Cost, ended.Run.ChargedUser = Billed, ended.Run.Price, true
		ended.Succeed(time.Now())
		store.Submit(Author{}, done, AdvanceAction(&ended, begun.Stage(), now, new(Settled)))
	}, BeginAction(begun, now))
}
