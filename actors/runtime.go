// Package actors says who owns what state, and when it acts.
//
// A user's actor owns their rate windows, installs, actions, feed, and private snapshots and streams. A
// capability's actor owns its shared snapshots and streams, and a monitor its health. A courier owns one webhook
// endpoint's deliveries. One directory spawns and retires them, or finds them on another node, and Runtime is the only way in.
package actors

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"

	"caprun/internal/buffer"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/metrics"
	"caprun/storage"
)

const sweepInterval = time.Minute

// Config is what a Runtime is made from.
type Config struct {
	Store     *storage.Store
	Providers Providers
	Clock     clockwork.Clock
	Log       *slog.Logger
	Metrics   *metrics.Metrics
	// MaxInFlight bounds the requests being worked on. One app or one actor may have a quarter of them.
	MaxInFlight int
	// CacheBytes bounds all snapshots together. One actor may have a sixteenth of it.
	CacheBytes int64
	// Buffers bounds the bodies that are on their way in or out.
	Buffers   *buffer.Budget
	Retention storage.Retention
	// Cluster is nil for a server on its own.
	Cluster Cluster
	// OnFailure is told why the server cannot go on.
	OnFailure func(error)
}

// Runtime runs the actors of one server.
type Runtime struct {
	Config
	directory *directory
	// peers is nil, and node empty, for a server on its own.
	peers    *peers
	node     string
	wakers   []alarm
	recent   *recentList
	webhooks webhooks

	platforms  settings[Platform]
	assistants settings[storage.Assistant]

	declared atomic.Pointer[declared]
	// applied wakes the health checks.
	applied alarm
	// shardsDropped has a server on its own take its shards again.
	shardsDropped alarm
	// applying makes this node's manifests take turns. Those of others are caught by the store.
	applying sync.Mutex

	apps        sync.Map // app id → *appActivity
	cachedBytes atomic.Int64

	draining atomic.Bool
	// unfinished counts the work that a shutdown waits for, since cutting it off would lose its outcome.
	unfinished atomic.Int64
	stopChores context.CancelFunc
	chores     sync.WaitGroup
}

// Start loads the manifest and wakes the actors that have work.
func Start(config Config) (*Runtime, error) {
	r := &Runtime{Config: config, recent: new(recentList), applied: newAlarm(), shardsDropped: newAlarm()}
	if config.Cluster != nil {
		r.peers, r.node = &peers{Cluster: config.Cluster, runtime: r}, config.Cluster.Self()
		r.Store.Announce(func() { askOthers[done](r.peers, catchUp{}) })
	}
	r.directory = newDirectory(r)
	r.declared.Store(&declared{set: new(manifest.Set)})
	if err := errors.Join(r.loadManifest(), r.loadWebhooks(), r.restorePrices()); err != nil {
		return nil, err
	}
	r.Store.Follow(r.hear)
	r.Metrics.Observe("caprun_shards", "Shards whose actors run on this node.", r.directory.countShards)
	r.Metrics.Observe("caprun_store_rows_scanned", "Rows that scans of the store have visited.", r.Store.RowsScanned)
	r.Metrics.Observe("caprun_in_flight", "Requests being worked on.", r.directory.inFlight.Load)
	r.Metrics.Observe("caprun_snapshot_bytes", "Memory counted against the snapshot cache.", r.cachedBytes.Load)
	r.Metrics.Observe("caprun_buffered_bytes", "Memory counted against --max-buffered-bytes.", r.Buffers.Used)
	r.Metrics.Observe("caprun_store_memory_bytes", "Memory in the store's cache and write buffers.", r.Store.MemoryBytes)

	ctx, cancel := context.WithCancel(context.Background())
	r.stopChores = cancel
	r.startWaking(ctx)
	var err error
	if r.peers == nil {
		err = r.takeAllShards(ctx)
		r.chores.Go(func() { r.retakeShards(ctx) })
	} else {
		err = r.peers.startPulse()
	}
	if err != nil {
		r.Drain()
		r.Stop(ctx)
		return nil, err
	}
	r.chores.Go(func() { r.checkHealth(ctx) })
	r.every(ctx, sweepInterval, r.savePrices)
	r.every(ctx, retireInterval, r.directory.retireIdle)
	r.every(ctx, sweepInterval, func() {
		if err := r.Store.Sweep(ctx, r.Clock.Now(), r.Retention); err != nil {
			r.Log.Error("old records were not swept", "error", err)
		}
	})
	return r, nil
}

// takeAllShards also resolves the runs that a crash cut off before anything is served, so no stale hold refuses a new run.
func (r *Runtime) takeAllShards(ctx context.Context) error {
	if r.Store.Shared() {
		all := make([]int, Shards)
		for index := range all {
			all[index] = index
		}
		if err := r.TakeShards(all...); err != nil {
			return err
		}
	}
	defer r.lookForWork()
	return errors.Join(r.wake(ctx, r.Store.UsersWithOpenActions), r.Store.Commit())
}

// every runs a chore with at least the interval between one run and the next.
func (r *Runtime) every(ctx context.Context, interval time.Duration, chore func()) {
	timer := r.Clock.NewTimer(interval)
	r.chores.Go(func() {
		defer timer.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-timer.Chan():
				chore()
				timer.Reset(interval)
			}
		}
	})
}

// Drain begins a shutdown. Attempts under way go on, but no retry or poll starts, and callers that wait for one
// are answered now. Actions resume at the next start.
func (r *Runtime) Drain() {
	r.draining.Store(true)
	r.stopChores()
	r.directory.broadcast(drain{})
}

// Draining reports whether a shutdown has begun.
func (r *Runtime) Draining() bool { return r.draining.Load() }

// Stop follows Drain. It waits, for as long as ctx allows, until the outcome of each action and token refresh
// under way is stored, and then stops the actors.
func (r *Runtime) Stop(ctx context.Context) {
	for r.unfinished.Load() > 0 && ctx.Err() == nil {
		time.Sleep(2 * time.Millisecond)
	}
	r.directory.stop()
	r.chores.Wait()
	r.savePrices()
}

func (r *Runtime) guarded(work func() error) (err error) {
	defer func() {
		if panicked := recover(); panicked != nil {
			err = r.contain(panicked)
		}
	}()
	return work()
}

// contain logs a panic with its stack, and gives the error that its request is answered with.
func (r *Runtime) contain(panicked any) *fault.Error {
	r.Metrics.Panics.Inc()
	r.Log.Error("panic", "value", fmt.Sprint(panicked), "stack", string(debug.Stack()))
	return fault.From(nil)
}

// explain gives the fault that a caller sees for an error, and logs the cause if that hides it.
func (r *Runtime) explain(err error) *fault.Error {
	failure := fault.From(err)
	if !fault.Is(err, failure.Code) {
		r.Log.Error("internal error", "error", err)
	}
	return failure
}

func (r *Runtime) shed(format string, args ...any) *fault.Error {
	r.Metrics.Shed.Inc()
	return fault.New(fault.Overloaded, format, args...).WithRetryAfter(time.Second)
}
