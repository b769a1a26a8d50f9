package storage

import (
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"caprun/internal/fault"
)

const (
	maxQueuedWrites = 100_000
	maxGatherTurns  = 4
	maxBatchBytes   = 4 << 20
)

// Op is one change to the store. It checks its conditions against everything committed before it.
// The records given to an Op must not change until it is acknowledged.
type Op func(*tx) error

// committer is the only writer. It drains its queue into one batch, syncs that once, and then acknowledges
// every write in it, in order.
//
// Pebble can group the commits of many goroutines itself, but that collapses under hundreds of them. A single
// writer also runs operations one after another, which makes each a serializable transaction without a lock.
//
// Nothing here recovers from a panic: Pebble panics with its commit lock held, and a process that went on
// would hang on every later write while it looked alive.
type committer struct {
	db      *pebble.DB
	tx      tx
	hasRoom func() bool

	mu       sync.Mutex
	queued   sync.Cond
	queue    []write
	stopping bool

	// syncing is held while a batch is visible but not yet durable.
	syncing sync.RWMutex
	// Acknowledgements run callers' code, so they have a goroutine of their own and never delay a commit.
	committed chan []write
	running   sync.WaitGroup
}

type write struct {
	ops  []Op
	done func(error)
	err  error
}

func startCommitter(db *pebble.DB, sealer sealer, books *books, hasRoom func() bool) *committer {
	c := &committer{db: db, hasRoom: hasRoom, tx: tx{view: view{sealer: sealer, staged: new(changes)}, books: books}, committed: make(chan []write, 64)}
	c.queued.L = &c.mu
	c.running.Go(c.run)
	c.running.Go(func() {
		for writes := range c.committed {
			for _, w := range writes {
				w.done(w.err)
			}
		}
	})
	return c
}

// Submit queues the operations, to take effect all together or not at all, and after all submitted before them.
// It never blocks. Once they are synced or refused, it calls done, which must not block either.
func (c *committer) Submit(done func(error), ops ...Op) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.stopping:
		go done(errClosed)
	case len(c.queue) >= maxQueuedWrites:
		go done(fault.New(fault.Overloaded, "the disk is not keeping up with writes"))
	default:
		c.queue = append(c.queue, write{ops: ops, done: done})
		c.queued.Signal()
	}
}

// Commit is Submit for callers that may wait.
func (c *committer) Commit(ops ...Op) error {
	result := make(chan error, 1)
	c.Submit(func(err error) { result <- err }, ops...)
	return <-result
}

func (c *committer) run() {
	defer close(c.committed)
	for {
		c.mu.Lock()
		for len(c.queue) == 0 && !c.stopping {
			c.queued.Wait()
		}
		// The first write wakes this goroutine ahead of all others that are ready. On one processor every batch would
		// then hold one write, so they go first, for as long as they add to it.
		for gathered, turns := 0, 0; len(c.queue) > gathered && turns < maxGatherTurns; turns++ {
			gathered = len(c.queue)
			c.mu.Unlock()
			runtime.Gosched()
			c.mu.Lock()
		}
		writes := c.queue
		c.queue = nil
		c.mu.Unlock()
		if len(writes) == 0 {
			return
		}
		for len(writes) > 0 {
			taken := c.commitBatch(writes)
			c.committed <- writes[:taken]
			writes = writes[taken:]
		}
	}
}

// commitBatch commits as many of the writes as fit in one batch, and returns how many.
func (c *committer) commitBatch(writes []write) (taken int) {
	batch := c.db.NewIndexedBatch()
	t := &c.tx
	t.reader, t.diskIsLow = batch, !c.hasRoom()
	for ; taken < len(writes) && batch.Len() < maxBatchBytes; taken++ {
		writes[taken].err = t.apply(batch, writes[taken].ops)
	}
	t.finish(batch)
	c.syncing.Lock()
	err := errors.Join(batch.Commit(pebble.Sync), batch.Close())
	c.syncing.Unlock()
	if err != nil {
		// Pebble exits by itself when the disk fails. If it ever returns instead, the books in memory are ahead of
		// the store, and only a new start can bring them back.
		panic(fmt.Errorf("commit: %w", err))
	}
	return taken
}

// awaitSync returns once everything visible in the store is durable.
func (c *committer) awaitSync() {
	c.syncing.RLock()
	defer c.syncing.RUnlock()
}

func (c *committer) stop() {
	c.mu.Lock()
	c.stopping = true
	c.queued.Signal()
	c.mu.Unlock()
	c.running.Wait()
}
