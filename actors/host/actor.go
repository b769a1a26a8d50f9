// Package host runs actors: it finds, starts and retires them, delivers their messages, and refuses work when there
// is too much. It knows nothing of what the actors are for.
package host

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"caprun/internal/fault"
)

// Behavior is one kind of actor.
type Behavior interface {
	// Load reads the actor's records, on another goroutine. The actor then runs resume, before any call.
	Load() (resume func(), err error)
	Handle(*Call)
}

// Rescuer is work that a panic must not leave half done.
type Rescuer interface{ Rescue() }

// Actor is the shell around a Behavior: the one Proto.Actor actor type, and the means to wait without blocking.
//
// A behavior runs one message at a time, and so uses no locks. To wait for a socket, the disk or a timer it names
// the code that continues afterwards, and that comes back through the mailbox as a step. Other messages run in
// between, so a step must check again whatever it relies on.
//
// Every queued message, timer and piece of I/O has a hold on the actor, which keeps it from being retired.
type Actor struct {
	directory *Directory
	id        string
	ownership *ownership
	pid       *actor.PID
	mailbox   mailbox
	behavior  Behavior

	holds   atomic.Int64
	callers atomic.Int64
	used    atomic.Bool

	loaded  bool
	backlog []*Call
	// serving is the call that the running code works for. A panic fails it.
	serving *Call
	// rescuer is told if the running code panics.
	rescuer Rescuer
}

type step struct {
	then    func(error)
	err     error
	serving *Call
	rescuer Rescuer
}

func (s *step) end() {
	if s.serving != nil {
		s.serving.steps.Add(-1)
	}
}

// ID is the name that the directory knows the actor by.
func (a *Actor) ID() string { return a.id }

// Now reads the clock that the actor's timers go by.
func (a *Actor) Now() time.Time { return a.directory.Clock.Now() }

// Log is the server's.
func (a *Actor) Log() *slog.Logger { return a.directory.Log }

// Directory is the one that runs this actor.
func (a *Actor) Directory() *Directory { return a.directory }

// Explain is the directory's.
func (a *Actor) Explain(err error) *fault.Error { return a.directory.Explain(err) }

// Epoch names the actor's shard, and which of that shard's owners this node is. It is zero outside a cluster's store.
func (a *Actor) Epoch() (shard, epoch int) { return a.ownership.shard, a.ownership.epoch }

// Moved reports whether the actor's shard has gone to another node.
func (a *Actor) Moved() bool { return a.ownership.ended.Load() }

// Draining reports whether the actor is to start nothing new, because its node is stopping or it has moved.
func (a *Actor) Draining() bool { return a.directory.Draining() || a.Moved() }

// RescueOnPanic applies to the rest of the running message, and to the steps that follow from it.
func (a *Actor) RescueOnPanic(rescuer Rescuer) { a.rescuer = rescuer }

func (a *Actor) hold() { a.holds.Add(1) }

func (a *Actor) release() {
	if !a.used.Load() {
		a.used.Store(true)
	}
	a.holds.Add(-1)
}

// send passes one hold on to the message.
func (a *Actor) send(message any) { a.mailbox.PostUserMessage(message) }

// Receive implements actor.Actor.
func (a *Actor) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *Call:
		defer a.endMessage()
		a.serving = message
		a.accept(message)
	case *step:
		defer message.end()
		defer a.endMessage()
		a.serving, a.rescuer = message.serving, message.rescuer
		message.then(message.err)
	}
}

// endMessage answers the one call that a panic has failed, and then leaves the panic to the supervisor.
func (a *Actor) endMessage() {
	serving, rescuer := a.serving, a.rescuer
	a.serving, a.rescuer = nil, nil
	defer a.release()
	if panicked := recover(); panicked != nil {
		serving.fail(a.directory.contain(panicked))
		if rescuer != nil {
			a.Signal(rescuer.Rescue)()
		}
		panic(panicked)
	}
}

func (a *Actor) accept(call *Call) {
	if !a.loaded {
		a.backlog = append(a.backlog, call)
		if len(a.backlog) == 1 {
			a.load()
		}
		return
	}
	switch _, onlyWaking := call.Message.(WakeUp); {
	case onlyWaking:
		call.Answer(Done{})
	case call.wantsReply() && a.Moved():
		call.Answer(ErrMoved)
	default:
		a.behavior.Handle(call)
	}
}

func (a *Actor) load() {
	var resume func()
	a.Async(func() (err error) {
		resume, err = a.behavior.Load()
		return err
	}, func(err error) {
		backlog := a.backlog
		a.backlog, a.loaded = nil, err == nil
		for _, call := range backlog {
			if err != nil {
				call.Answer(a.Explain(err))
				continue
			}
			a.hold()
			a.send(call) // queued behind this step, each as a message of its own
		}
		if err == nil {
			resume()
		}
	})
}

// Continuation returns a function that runs then in the actor. It must be called once, on any goroutine.
func (a *Actor) Continuation(then func(error)) func(error) {
	next := a.nextStep(then)
	return func(err error) {
		next.err = err
		a.send(&next)
	}
}

func (a *Actor) nextStep(then func(error)) step {
	a.hold()
	return step{then: then, serving: a.awaited(), rescuer: a.rescuer}
}

// Signal is a Continuation for something that may be long in coming, and so belongs to no call.
func (a *Actor) Signal(then func()) func() {
	a.hold()
	return func() { a.send(&step{then: func(error) { then() }}) }
}

// awaited is the call being served, unless it is answered: a chain of timers must not keep a call in memory.
func (a *Actor) awaited() *Call {
	if a.serving == nil || a.serving.answered.Load() {
		return nil
	}
	a.serving.steps.Add(1)
	return a.serving
}

// Async does I/O on a new goroutine, and continues in the actor with its error.
func (a *Actor) Async(work func() error, then func(error)) { a.AsyncOn(nil, work, then) }

// AsyncOn is Async on the goroutine of a caller who has nothing else to wait for. The caller may be nil.
func (a *Actor) AsyncOn(caller *Call, work func() error, then func(error)) {
	caller.runOnCaller(&inlineIO{a, work, a.nextStep(then)})
}
