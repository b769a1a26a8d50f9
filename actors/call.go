package actors

import (
	"sync"
	"sync/atomic"

	"caprun/internal/fault"
)

// Requests that every actor understands.
type (
	wakeUp struct{}
	drain  struct{}
)

// done is the reply that says only that a request was carried out.
type done struct{}

// call carries a request to an actor, and its reply back. It stands in for a Proto.Actor future, which costs
// ten allocations and a timer, and can race with its own timeout.
type call struct {
	request any
	// replies is nil if nobody waits. It has room for one errand and the reply, so an actor never blocks on it.
	replies  chan any
	answered atomic.Bool
	// lingers says that a step refers to the call, and may outlive its answer.
	lingers bool
}

// errand is I/O that an actor hands to a caller who would otherwise only wait for it.
type errand func()

var replyChannels = sync.Pool{New: func() any { return make(chan any, 2) }}

func (c *call) expectReply() { c.replies = replyChannels.Get().(chan any) }

// answer replies, the first time that it is called. A *fault.Error becomes the caller's error.
func (c *call) answer(reply any) {
	if c != nil && c.replies != nil && c.answered.CompareAndSwap(false, true) {
		c.replies <- reply
	}
}

// fail answers a call whose code has panicked. It runs in the actor, which so can give up the call's place.
func (c *call) fail(failure *fault.Error) {
	if c == nil || c.answered.Load() {
		return
	}
	if f, isFlight := c.request.(*flight); isFlight {
		f.leavePlace()
		f.Lease.Release()
	}
	c.answer(failure)
}

// lend runs the errand on the caller's goroutine, whose stack has already grown to fit, or on a new one if the
// caller has left.
func (c *call) lend(work errand) {
	if c == nil || c.replies == nil || c.answered.Load() {
		go work()
		return
	}
	c.replies <- work
}

func (c *call) wait(stopped <-chan struct{}) any {
	for {
		var message any
		select {
		case message = <-c.replies: // usually there already, and this form of select is much cheaper
		default:
			select {
			case message = <-c.replies:
			case <-stopped:
				return errStopped
			}
		}
		if work, isErrand := message.(errand); isErrand {
			work()
			continue
		}
		replyChannels.Put(c.replies)
		return message
	}
}
