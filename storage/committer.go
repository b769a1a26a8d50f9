package storage

import (
	"runtime"
	"sync"
	"time"

	"caprun/internal/fault"
	"caprun/storage/postgres"
)

const (
	maxQueuedWrites = 100_000
	maxGatherTurns  = 4
	maxBatchBytes   = 4 << 20
	maxBatchWrites  = 2048
	// closeTimeout is how long a shutdown waits to learn whether a batch was stored.
	closeTimeout = 5 * time.Second
	// After longestBatch, the writes that wait behind a shared store's batch are refused.
	longestBatch = 5 * time.Second
)

// Op is one change to the store. It checks its conditions against everything committed before it.
// The records given to an Op must not change until it is acknowledged.
type Op func(*tx) error

// committer is a process's only writer. It drains its queue into one batch, syncs that once, and then acknowledges
// every write in it, in order.
//
// Pebble can group the commits of many goroutines itself, but that collapses under hundreds of them. A single
// writer also runs operations one after another, which makes each a serializable transaction without a lock.
// The committers of a shared store take turns, a batch at a time, so that holds there too.
//
// Nothing here recovers from a panic: Pebble panics with its commit lock held, and a process that went on
// would hang on every later write while it looked alive.
type committer struct {
	engine   engine
	tx       tx
	hasRoom  func() bool
	mendLoss func(*tx, batch) error

	mu                sync.Mutex
	queued            sync.Cond
	queue             []write
	stopping, stalled bool

	// Acknowledgements run callers' code, so they have a goroutine of their own and never delay a commit.
	committed chan []write
	running   sync.WaitGroup
}

type write struct {
	author Author
	ops    []Op
	done   func(error)
	// made is nil unless the writer waits to spread its notices.
	made *madeNotices
	err  error
}

func startCommitter(s *Store, hasRoom func() bool) *committer {
	c := &committer{
		engine: s.engine, hasRoom: hasRoom, mendLoss: s.mendLoss, committed: make(chan []write, 64),
		tx: tx{view: s.view(nil), books: s.books, shared: s.shared},
	}
	c.tx.staged = new(changes)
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
func (c *committer) Submit(author Author, done func(error), ops ...Op) {
	c.submit(write{author: author, ops: ops, done: done})
}

func (c *committer) submit(w write) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch done := w.done; {
	case c.stopping:
		go done(errClosed)
	case c.stalled:
		go done(postgres.ErrUnavailable)
	case len(c.queue) >= maxQueuedWrites:
		go done(fault.New(fault.Overloaded, "the store is not keeping up with writes"))
	default:
		c.queue = append(c.queue, w)
		c.queued.Signal()
	}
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
			taken := c.commitBatch(writes[:min(len(writes), maxBatchWrites)])
			c.committed <- writes[:taken]
			writes = writes[taken:]
		}
	}
}

// commitBatch commits as many of the writes as fit in one batch, and returns how many.
func (c *committer) commitBatch(writes []write) (taken int) {
	if c.tx.shared {
		defer c.refuseIfStalled()()
	}
	batch, err := c.engine.begin(writes)
	if err != nil {
		return failAll(writes, err)
	}
	t := &c.tx
	t.rows, t.diskIsLow = batch, !c.hasRoom()
	if err := c.mendLoss(t, batch); err != nil {
		return failAll(writes, err)
	}
	for ; taken < len(writes) && batch.Len() < maxBatchBytes; taken++ {
		writes[taken].err = t.apply(batch, &writes[taken])
	}
	seq := t.finish(batch)
	if err := batch.Commit(); err != nil {
		return failAll(writes[:taken], err)
	}
	for i := range taken {
		if made := writes[i].made; made != nil {
			made.seq = seq
		}
	}
	return taken
}

// refuseIfStalled keeps all other writes from hanging behind one batch, which must wait until its fate is known.
func (c *committer) refuseIfStalled() (batchEnded func()) {
	ended := false
	timer := time.AfterFunc(longestBatch, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if !ended {
			c.stalled = true
			for _, w := range c.queue {
				go w.done(postgres.ErrUnavailable)
			}
			c.queue = nil
		}
	})
	return func() {
		timer.Stop()
		c.mu.Lock()
		defer c.mu.Unlock()
		ended, c.stalled = true, false
	}
}

// GiveUp fails all that waits for the database. It is for a shutdown that has run out of time.
func (c *committer) GiveUp() { c.engine.giveUp() }

// failAll also replaces refusals, which may rest on writes before them that were not stored after all.
func failAll(writes []write, err error) (count int) {
	for i := range writes {
		writes[i].err = err
	}
	return len(writes)
}

func (c *committer) stop() {
	c.mu.Lock()
	c.stopping = true
	c.queued.Signal()
	c.mu.Unlock()
	defer time.AfterFunc(closeTimeout, c.GiveUp).Stop()
	c.running.Wait()
}
