package actors

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/jonboulle/clockwork"

	"caprun/storage"
	"caprun/storage/postgres"
)

// behavior is one kind of actor.
type behavior interface {
	// load reads the actor's records, off the actor. The actor then runs resume, before any request.
	load() (resume func(), err error)
	handle(*call)
}

// cell is the shell around a behavior: the one Proto.Actor actor type, and the means to wait without blocking.
//
// Behaviors run only inside Receive, one message at a time, and so use no locks. To wait for a socket, the disk
// or a timer they name the code that continues afterwards, which comes back through the mailbox as a step. Other
// messages run in between, so a step checks again whatever it relies on.
//
// Every queued message, timer and piece of I/O has a hold on the cell, and keeps it from being retired.
type cell struct {
	*Runtime
	identity string
	tenure   *tenure
	pid      *actor.PID
	mailbox  mailbox
	behavior behavior

	holds  atomic.Int64
	asking atomic.Int64
	used   atomic.Bool

	loaded  bool
	backlog []*call
	// serving is the call that the running code works for, and that a panic fails.
	serving *call
	// acting is the action that it works for, and that a panic must not leave open.
	acting *action
}

type step struct {
	then    func(error)
	err     error
	serving *call
	acting  *action
}

func (c *cell) hold() { c.holds.Add(1) }

func (c *cell) release() {
	if !c.used.Load() {
		c.used.Store(true)
	}
	c.holds.Add(-1)
}

// send passes one hold on to the message.
func (c *cell) send(message any) { c.mailbox.PostUserMessage(message) }

// Receive implements actor.Actor.
func (c *cell) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *call:
		defer c.endMessage()
		c.serving = message
		c.accept(message)
	case *step:
		defer c.endMessage()
		c.serving, c.acting = message.serving, message.acting
		message.then(message.err)
	}
}

// endMessage answers the one request that a panic has failed, then leaves the panic to the supervisor.
func (c *cell) endMessage() {
	serving, acting := c.serving, c.acting
	c.serving, c.acting = nil, nil
	defer c.release()
	if panicked := recover(); panicked != nil {
		if serving.fail(c.contain(panicked)); acting != nil {
			c.signal(acting.rescue)()
		}
		panic(panicked)
	}
}

func (c *cell) accept(request *call) {
	if !c.loaded {
		if c.backlog = append(c.backlog, request); len(c.backlog) == 1 {
			c.load()
		}
		return
	}
	switch _, onlyWaking := request.request.(wakeUp); {
	case onlyWaking:
		request.answer(done{})
	case request.replies != nil && c.tenure.over.Load():
		request.answer(errMoved)
	default:
		c.behavior.handle(request)
	}
}

// Draining reports whether the actor is to start nothing new, because its node is stopping or its shard has gone.
func (c *cell) Draining() bool { return c.Runtime.Draining() || c.tenure.over.Load() }

func (c *cell) load() {
	var resume func()
	c.async(func() (err error) {
		resume, err = c.behavior.load()
		return err
	}, func(err error) {
		backlog := c.backlog
		c.backlog, c.loaded = nil, err == nil
		for _, request := range backlog {
			if err != nil {
				request.answer(c.explain(err))
				continue
			}
			c.hold()
			c.send(request) // queued behind this step, each as a message of its own
		}
		if err == nil {
			resume()
		}
	})
}

// continuation returns a function, safe on any goroutine and to be called once, that runs then in the actor.
func (c *cell) continuation(then func(error)) func(error) {
	c.hold()
	next := &step{then: then, serving: c.awaited(), acting: c.acting}
	return func(err error) {
		next.err = err
		c.send(next)
	}
}

// signal is a continuation for something that may be long in coming, and so works for no call.
func (c *cell) signal(then func()) func() {
	c.hold()
	return func() { c.send(&step{then: func(error) { then() }}) }
}

// awaited is the call being served, unless it is answered: a chain of polls must not keep a request alive.
func (c *cell) awaited() *call {
	if c.serving == nil || c.serving.answered.Load() {
		return nil
	}
	c.serving.lingers = true
	return c.serving
}

// async does I/O on a new goroutine, and continues in the actor with its error.
func (c *cell) async(work func() error, then func(error)) { c.asyncFor(nil, work, then) }

// asyncFor is async on the goroutine of a caller who has nothing else to wait for.
func (c *cell) asyncFor(caller *call, work func() error, then func(error)) {
	resume := c.continuation(then)
	caller.lend(func() { resume(c.guarded(work)) })
}

// write commits the operations, after any that this actor gave earlier, and continues once they are synced.
func (c *cell) write(then func(error), ops ...storage.Op) {
	c.Store.Submit(storage.Author{Tenure: c.tenure.Tenure}, c.continuation(then), ops...)
}

// logFailure is the continuation of a write that nobody waits for.
func (c *cell) logFailure(err error) {
	if err != nil && !c.Draining() && !errors.Is(err, errMoved) && !errors.Is(err, postgres.ErrUnavailable) { // the store logs an outage itself
		c.Log.Warn("a write failed", "actor", c.identity, "error", err)
	}
}

// timer is a step that waits for the clock.
type timer struct {
	cell    *cell
	pending clockwork.Timer
	over    bool
}

func (c *cell) after(wait time.Duration, then func()) *timer {
	return c.startTimer(&step{serving: c.awaited(), acting: c.acting}, wait, then)
}

// later is after for upkeep, which must not keep the request that began it in memory.
func (c *cell) later(wait time.Duration, then func()) *timer {
	return c.startTimer(new(step), wait, then)
}

func (c *cell) startTimer(due *step, wait time.Duration, then func()) *timer {
	c.hold()
	t := &timer{cell: c}
	due.then = func(error) {
		if !t.over {
			t.over = true
			then()
		}
	}
	t.pending = c.Clock.AfterFunc(wait, func() { c.send(due) })
	return t
}

// stop cancels the step, even if it is already in the mailbox. A nil timer is a stopped one.
func (t *timer) stop() {
	if !t.running() {
		return
	}
	t.over = true
	if t.pending.Stop() {
		t.cell.release()
	}
}

func (t *timer) running() bool { return t != nil && !t.over }
