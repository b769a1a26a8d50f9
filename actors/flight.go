package actors

import (
	"slices"
	"sync"
	"time"

	"caprun/internal/buffer"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/storage"
)

// flight is a request on its way through the pipeline. One actor has it at a time, and the caller reads its
// Result only after the reply.
type flight struct {
	Request
	Result

	canonicalInput       []byte // state
	cursor               string // history
	keyHash, fingerprint string // action or call
	absorbFailures       bool   // call
	deciding             string // the execution that a decision is about
	approve              bool
	// denial is the policy's refusal of a request that may be a repeat. What was paid for once keeps its answer.
	denial *fault.Error

	assistant          storage.AssistantContext
	admitted, resolved time.Time
	// handedOn says that the user's actor has done its part, and that the capability's is next.
	handedOn bool

	// calls carry the flight to the user's actor and to the capability's. call is the current one.
	calls [2]call
	call  *call
	// counted is the app whose waiting callers include this one.
	counted  *appActivity
	deadline *timer

	// buffer holds the input and its snapshot's key, if they are of ordinary size.
	buffer [256]byte
}

var flights = sync.Pool{New: func() any { return new(flight) }}

func newFlight(request *Request) *flight {
	f := flights.Get().(*flight)
	f.Request = *request
	f.Input = append(f.buffer[:0], request.Input...)
	f.calls[0].request, f.calls[1].request = f, f
	return f
}

// recycle reuses a flight that nothing else can refer to, so that a cache hit leaves no garbage.
func (f *flight) recycle() {
	if f.Cache == Hit && !f.calls[0].lingers && !f.calls[1].lingers {
		*f = flight{}
		flights.Put(f)
	}
}

// trace returns the flight's execution record, and begins it if need be.
func (f *flight) trace() *storage.Execution {
	if f.Execution != nil {
		return f.Execution
	}
	f.Execution = &storage.Execution{
		ID:        ids.New(storage.ExecutionPrefix, f.Arrived),
		RequestID: f.ID, PlatformID: f.PlatformID, UserID: f.UserID,
		App: f.Target.Service.ID, Capability: f.Target.Name, Mode: f.Target.Mode,
		State: storage.Pending, CreatedAt: f.Arrived,
	}
	if !f.admitted.IsZero() {
		f.Execution.Reach(storage.Resolve, f.admitted)
	}
	if !f.resolved.IsZero() {
		f.Execution.Reach(storage.Execute, f.resolved)
	}
	return f.Execution
}

// leaves is when the caller stops waiting.
func (f *flight) leaves() time.Time { return f.Arrived.Add(f.Wait) }

// reply hands the flight back to its caller. The actor must not touch it afterwards.
func (f *flight) reply() {
	f.deadline.stop()
	f.leavePlace()
	if f.Failure != errMoved || f.Subscription != nil {
		f.call.answer(done{})
		return
	}
	f.Result, f.deadline = Result{Usage: f.Usage}, nil // it starts over, on the actor's new node
	f.call.answer(errMoved)
}

// countWaiting takes one of the app's places for callers, or reports that there is none.
func (c *cell) countWaiting(f *flight, appID string) bool {
	if f.counted != nil { // it took one when it was admitted
		return true
	}
	f.counted = c.activity(appID)
	return f.counted.waiting.Add(1) <= c.share()
}

func (f *flight) leavePlace() {
	if f.counted != nil {
		f.counted.waiting.Add(-1)
		f.counted = nil
	}
}

// succeed delivers a read's answer, and lists its trace among the recent ones.
func (o *owner) succeed(f *flight, now time.Time) {
	f.trace().Succeed(now)
	o.recent.add(f.Execution)
	n := &news{at: now}
	if o.announceOutcome(n, f.Execution); len(n.ops) == 0 {
		f.reply()
		return
	}
	o.replyAfter(f, n)
}

// replyAfter answers once a write is made. The answer does not rest on it, so it stands even if the write fails.
func (o *owner) replyAfter(f *flight, n *news, ops ...storage.Op) {
	f.deadline.stop()
	o.writeWith(n, func(err error) {
		o.logFailure(err)
		f.reply()
	}, ops...)
}

// fail ends a request that has no stored execution yet. What was refused at the door is only listed among the
// recent ones: storing it would let a flood of refusals become a flood of writes.
func (o *owner) fail(f *flight, failure *fault.Error) {
	f.Failure = failure
	trace := f.trace()
	trace.Fail(failure, o.Clock.Now())
	if trace.Phase == storage.Admit || failure.Code == fault.Overloaded {
		if failure != errMoved {
			o.recent.add(trace)
		}
		f.reply()
		return
	}
	n := o.news()
	o.announceOutcome(n, trace)
	o.replyAfter(f, n, storage.SaveFailure(*trace))
}

// waiters are the callers of one fetch or action.
type waiters []*flight

// adopt gives an answer's lease to the first caller, whose connection will hold the answer.
func (w waiters) adopt(lease *buffer.Lease) {
	if len(w) > 0 && w[0].Subscription == nil {
		lease, w[0].Lease = w[0].Lease, lease
	}
	lease.Release()
}

// watch calls expired when the flight's caller has waited long enough, unless it is answered first.
func (w *waiters) watch(c *cell, f *flight, expired func(*flight)) {
	if f.deadline != nil {
		return
	}
	f.deadline = c.after(f.leaves().Sub(c.Clock.Now()), func() {
		*w = slices.DeleteFunc(*w, func(other *flight) bool { return other == f })
		expired(f)
	})
}

// release removes the callers that leave before the time, and passes each to answer.
func (w *waiters) release(before time.Time, answer func(*flight)) {
	all := *w
	*w = nil
	for _, f := range all {
		if f.leaves().Before(before) {
			f.deadline.stop()
			answer(f)
		} else {
			*w = append(*w, f)
		}
	}
}

// releaseAll removes every caller, and passes each to answer.
func (w *waiters) releaseAll(answer func(*flight)) {
	all := *w
	*w = nil
	for _, f := range all {
		f.deadline.stop()
		answer(f)
	}
}
