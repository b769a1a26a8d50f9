package host

import (
	"fmt"
	"sync"
	"sync/atomic"

	"caprun/internal/fault"
)

type (
	// WakeUp has an actor load its records. The host answers it, with Done.
	WakeUp struct{}
	// Drain tells every actor that its node is stopping.
	Drain struct{}
	// Resign tells an actor that its shard has gone to another node. It finishes what is under way, and starts nothing.
	Resign struct{}
	// Done is the reply that says only that a call was carried out.
	Done struct{}
)

// Abandoner is a message that holds something, which it must give back if the code that serves it panics.
type Abandoner interface{ Abandon() }

// Call carries a message to an actor, and the reply back. It stands in for a Proto.Actor future, which costs
// ten allocations and a timer, and can race with its own timeout.
type Call struct {
	Message any
	// replies is set if a goroutine waits. It has room for one inlineIO and the reply, so an actor never blocks on it.
	replies chan any
	// onReply is set in its place by Post.
	onReply  func(reply any)
	answered atomic.Bool
	// steps counts those that point to the call, and have not ended.
	steps atomic.Int32
}

// inlineIO is work that an actor hands to a caller who would otherwise only wait for it, with the step that follows.
type inlineIO struct {
	actor *Actor
	work  func() error
	next  step
}

func (io *inlineIO) run() {
	io.next.err = io.actor.directory.Guard(io.work)
	io.actor.send(&io.next)
}

var replyChannels = sync.Pool{New: func() any { return make(chan any, 2) }}

// Answer replies, the first time that it is called. A *fault.Error becomes the caller's error.
func (c *Call) Answer(reply any) {
	switch {
	case c == nil || !c.wantsReply() || !c.answered.CompareAndSwap(false, true):
	case c.replies != nil:
		c.replies <- reply
	default:
		c.onReply(reply)
	}
}

func (c *Call) wantsReply() bool { return c.replies != nil || c.onReply != nil }

// Again makes a call with the same message, for another try. What that leaves behind counts as retaining this one.
func (c *Call) Again() *Call {
	c.steps.Add(1)
	return &Call{Message: c.Message}
}

// Unhandled is for a message that a behavior has no case for. That is a bug, unless it was sent to every actor.
func (c *Call) Unhandled() {
	if c.wantsReply() {
		panic(fmt.Sprintf("this actor cannot handle %T", c.Message))
	}
}

// Retained reports whether a step may still point to the call after its answer, so that it must not be reused.
func (c *Call) Retained() bool { return c.steps.Load() > 0 }

// fail answers a call whose code has panicked.
func (c *Call) fail(failure *fault.Error) {
	if c == nil || c.answered.Load() {
		return
	}
	if holder, ok := c.Message.(Abandoner); ok {
		holder.Abandon()
	}
	c.Answer(failure)
}

// runOnCaller uses the caller's goroutine, whose stack has already grown to fit, or a new one if the caller has left.
func (c *Call) runOnCaller(work *inlineIO) {
	if c == nil || c.replies == nil || c.answered.Load() {
		go work.run()
		return
	}
	c.replies <- work
}

func (c *Call) expectReply() { c.replies = replyChannels.Get().(chan any) }

func (c *Call) wait(stopped <-chan struct{}) any {
	for {
		var message any
		select {
		case message = <-c.replies: // usually there already, and this form of select is much cheaper
		default:
			select {
			case message = <-c.replies:
			case <-stopped:
				return ErrStopped
			}
		}
		if work, isWork := message.(*inlineIO); isWork {
			work.run()
			continue
		}
		replyChannels.Put(c.replies)
		return message
	}
}
