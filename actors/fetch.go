package actors

import (
	"time"

	"caprun/internal/fault"
	"caprun/internal/manifest"
)

// fetch is one read from a provider, shared by the callers that wait for it. It retries only while one of them
// would still be there for the answer.
type fetch struct {
	attempts
	owner   *owner
	waiters waiters
	// snapshot is where the answer is kept. It is nil for a history page.
	snapshot *snapshot
	// background marks a poll.
	background bool

	retry   *timer
	retryAt time.Time
}

func (o *owner) newFetch(f *flight) *fetch {
	return &fetch{owner: o, attempts: attempts{ProviderCall: ProviderCall{
		Target: f.Target, RequestID: f.ID, Input: f.Input, Locale: f.Locale, Timezone: f.Timezone, Assistant: f.assistant,
		Transient: f.Target.Mode == manifest.History && f.Run == nil,
	}}}
}

// admitWaiter answers the flight itself if too many already wait for its app.
func (o *owner) admitWaiter(f *flight) bool {
	if o.countWaiting(f, f.Target.Service.ID) {
		return true
	}
	o.fail(f, o.shed("too many requests are waiting for %s", f.Target.Service.ID))
	return false
}

func (x *fetch) join(f *flight) {
	if x.retry.running() && f.leaves().Before(x.retryAt) {
		x.disappoint(f)
		return
	}
	x.waiters = append(x.waiters, f)
	x.waiters.watch(&x.owner.cell, f, x.disappoint)
}

// runAlone starts a fetch that will never have another caller. If that caller waits at least as long as an
// attempt can take, it makes the first attempt itself, and needs no timer until that has failed.
func (x *fetch) runAlone(f *flight) {
	x.waiters = waiters{f}
	idle := f.call
	if f.Wait < f.Target.Service.Limits.Timeout {
		idle = nil
	}
	if !x.owner.attempt(&x.attempts, idle, x.attempted) {
		x.watchAll()
	}
}

func (x *fetch) watchAll() {
	for _, f := range x.waiters {
		x.waiters.watch(&x.owner.cell, f, x.disappoint)
	}
}

func (x *fetch) run() { x.owner.attempt(&x.attempts, nil, x.attempted) }

func (x *fetch) attempted() {
	if x.Failure == nil {
		x.deliver()
		return
	}
	wait, again := x.next()
	switch {
	case again && x.wantsNewToken():
		x.watchAll()
		x.run()
	case again && !x.snapshot.canServeStale() && x.Failure.Code != fault.Overloaded:
		x.sleep(wait)
	default:
		x.giveUp()
	}
}

func (x *fetch) deliver() {
	x.waiters.adopt(x.takeLease())
	if x.snapshot != nil {
		x.owner.keep(x)
		return
	}
	now := x.owner.Clock.Now()
	x.waiters.releaseAll(func(f *flight) {
		f.Body = x.Body
		x.copyTo(f.trace())
		x.owner.succeed(f, now)
	})
}

func (x *fetch) sleep(wait time.Duration) {
	o := x.owner
	x.retryAt = o.Clock.Now().Add(wait)
	x.waiters.release(x.retryAt, x.disappoint)
	if len(x.waiters) == 0 || o.Draining() {
		x.giveUp()
		return
	}
	x.watchAll()
	put(&o.sleeping, x, struct{}{})
	x.retry = o.after(wait, func() {
		delete(o.sleeping, x)
		o.askPermit(x.Target, func(wait time.Duration) {
			if wait > 0 || len(x.waiters) == 0 {
				x.sleep(wait)
			} else {
				x.run()
			}
		})
	})
}

func (x *fetch) giveUp() {
	x.retry.stop()
	delete(x.owner.sleeping, x)
	if x.snapshot != nil {
		x.owner.fetchFailed(x)
	}
	x.waiters.releaseAll(x.disappoint)
}

// disappoint answers a caller that gets no fresh answer: with the last snapshot, or else the last error.
func (x *fetch) disappoint(f *flight) {
	o, now := x.owner, x.owner.Clock.Now()
	if x.snapshot.canServeStale() {
		x.snapshot.serve(f, Stale, now)
		return
	}
	failure := x.Failure
	if failure == nil {
		failure = fault.New(fault.UpstreamTimeout, "%s did not answer within %v", f.Target.Ref, f.Wait)
	}
	if _, named := failure.Delay(); failure.Retryable && !named {
		failure = failure.WithRetryAfter(max(x.retryAt.Sub(now), f.Target.Service.Backoff.Base))
	}
	x.copyTo(f.trace())
	o.fail(f, failure)
}
