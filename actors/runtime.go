// Package actors says who owns what state, and when it acts.
//
// A user's actor owns their rate windows, installs, actions, feed, and private snapshots and streams. A
// capability's actor owns its shared snapshots and streams, and its health. A courier owns one webhook endpoint's
// deliveries. One directory spawns and retires them, and Runtime is the only way in.
package actors

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"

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
	Retention  storage.Retention
}

// Runtime runs the actors of one server.
type Runtime struct {
	Config
	directory *directory
	recent    *recentList
	webhooks  webhooks

	platforms  settings[Platform]
	assistants settings[storage.Assistant]
	apiWindows sync.Map // platform id → *apiWindow

	declared atomic.Pointer[declared]
	// applied wakes the health checks.
	applied chan struct{}
	// applying makes one manifest build on the last, in the store and in memory alike.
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
	stored, err := config.Store.Manifest()
	if err != nil {
		return nil, err
	}
	set, err := manifest.Restore(stored)
	if err != nil {
		return nil, fmt.Errorf("the stored manifest does not compile: %w", err)
	}
	owners, err := config.Store.OwnersWithWork()
	if err != nil {
		return nil, err
	}
	endpoints, err := config.Store.Endpoints()
	if err != nil {
		return nil, err
	}
	r := &Runtime{Config: config, recent: new(recentList)}
	for i := range endpoints {
		r.webhooks.add(&endpoints[i])
	}
	r.declare(set)
	r.applied = make(chan struct{}, 1)
	if err := r.restorePrices(); err != nil {
		return nil, err
	}
	r.directory = newDirectory(r)
	r.Metrics.Observe("caprun_in_flight", "Requests being worked on.", r.directory.inFlight.Load)
	r.Metrics.Observe("caprun_snapshot_bytes", "Memory counted against the snapshot cache.", r.cachedBytes.Load)
	r.Metrics.Observe("caprun_store_memory_bytes", "Memory in the store's cache and write buffers.", r.Store.MemoryBytes)

	ctx, cancel := context.WithCancel(context.Background())
	r.stopChores = cancel
	// Runs that a crash cut off are resolved before anything is served, so no stale hold refuses a new run.
	r.wake(ctx, config.Store.UsersWithOpenActions())
	if err := r.Store.Commit(); err != nil {
		r.Log.Error("open runs were not resolved", "error", err)
	}
	r.chores.Go(func() { r.wake(ctx, owners) })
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

// wake loads one actor at a time, so that it takes little from requests.
func (r *Runtime) wake(ctx context.Context, owners []string) {
	for _, owner := range owners {
		for ctx.Err() == nil {
			_, err := ask[done](r.directory, owner, wakeUp{})
			if !fault.Is(err, fault.Overloaded) {
				break
			}
			time.Sleep(10 * time.Millisecond)
		}
	}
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
