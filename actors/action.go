package actors

import (
	"time"

	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/storage"
)

const (
	// Open actions are held in memory with their input, so each user may have only so many.
	maxOpenActions     = 5000
	maxOpenActionBytes = 64 << 20
	rewritePause       = time.Second
)

// action is an execution that changes something, from its request to its end.
//
// Each step is stored before it is taken: the request before it can be approved, an attempt before it is sent,
// the answer before anyone hears it. So after a crash the record says what may have happened, and the action goes
// on from there under the same idempotency key, with the attempts that it has left.
type action struct {
	user *user
	// record is always what the store holds.
	record storage.Execution
	attempts
	waiters waiters
	// timer ends the confirmation, or the wait for a retry.
	timer *timer
	// writing is taken while a new record is on its way to the disk.
	writing turns
}

// beginAction admits and stores a new action. It calls settled once that has succeeded or failed.
func (u *user) beginAction(f *flight, settled func()) {
	if len(u.actions) >= maxOpenActions || u.actionBytes+len(f.Input) > maxOpenActionBytes {
		u.refuse(f, fault.New(fault.RateLimited, "this user has too many actions waiting; approve or deny some first").WithRetryAfter(time.Minute))
		settled()
		return
	}
	if !u.admit(f) {
		settled()
		return
	}
	u.resolve(f, func(u *user, f *flight, failure *fault.Error) {
		if failure != nil {
			u.fail(f, failure)
			settled()
			return
		}
		record := f.actionRecord()
		u.unfinished.Add(1)
		u.writeWith(u.actionNews(record), func(err error) {
			defer u.unfinished.Add(-1)
			defer settled()
			if err != nil {
				u.fail(f, u.explain(err))
				return
			}
			a := u.openAction(record)
			a.join(f)
			if record.State == storage.Pending {
				a.run()
			} else {
				a.awaitConfirmation()
			}
		}, storage.BeginAction(record))
	})
}

func (f *flight) actionRecord() storage.Execution {
	confirmBy := f.resolved.Add(confirmationLifetime)
	if f.ConfirmedBy == "" {
		f.resolved = time.Time{} // the resolve phase lasts until the action is approved
	}
	record := *f.trace()
	record.Action = storage.Action{
		Input: f.Input, Locale: f.Locale, Timezone: f.Timezone,
		KeyHash: f.keyHash, Fingerprint: f.fingerprint, ConfirmBy: confirmBy, DecidedBy: f.ConfirmedBy,
	}
	if f.ConfirmedBy == "" {
		record.State = storage.AwaitingConfirmation
	} else {
		record.Action.Begun = 1
	}
	return record
}

func (u *user) openAction(record storage.Execution) *action {
	a := &action{user: u, record: record, attempts: attempts{made: record.Attempts, ProviderCall: ProviderCall{
		RequestID: record.RequestID, Input: record.Action.Input, Locale: record.Action.Locale, Timezone: record.Action.Timezone,
		IdempotencyKey: record.ProviderKey(), ConfirmationID: record.ConfirmationID(),
	}}}
	put(&u.actions, record.ID, a)
	if key := record.Action.KeyHash; key != "" {
		put(&u.actionsByKey, key, a)
	}
	u.actionBytes += len(record.Action.Input)
	return a
}

func (u *user) resumeAction(record storage.Execution) {
	a := u.openAction(record)
	switch {
	case record.State == storage.AwaitingConfirmation:
		a.awaitConfirmation()
	case record.Action.Begun == len(record.Attempts):
		a.sleep(record.Action.RetryAt)
	case a.findTarget():
		now := u.Clock.Now()
		cutOff := fault.New(fault.UpstreamUnavailable, "caprun stopped during this attempt, so the provider may or may not have acted")
		a.note(Outcome{Failure: cutOff}, now, now)
		a.attempted()
	}
}

// join answers the caller now if the action has nothing more to give within its wait, and later otherwise.
func (a *action) join(f *flight) {
	sleepsTooLong := a.timer.running() && (f.leaves().Before(a.record.Action.RetryAt) || a.user.Draining())
	if a.record.State != storage.Pending || sleepsTooLong || !a.user.countWaiting(f, a.record.App) {
		a.report(f)
		return
	}
	a.waiters = append(a.waiters, f)
	a.waiters.watch(&a.user.cell, f, a.report)
}

func (a *action) report(f *flight) { f.report(a.record) }

// report answers with where an execution stands.
func (f *flight) report(record storage.Execution) {
	f.Execution, f.Body = &record, record.Action.Response
	if !record.State.Open() {
		f.Failure = record.Error
	}
	f.reply()
}

// findTarget looks the capability up afresh, and fails the action if it is gone.
func (a *action) findTarget() bool {
	ref := a.record.App + "/" + a.record.Capability
	if a.Target = a.user.Manifest().Target(ref); a.Target != nil && a.Target.Mode == manifest.Action {
		return true
	}
	next := a.record
	next.Fail(fault.New(fault.NotFound, "the action %s is no longer declared", ref), a.user.Clock.Now())
	a.mustAdvance(next, func() {})
	return false
}

// run makes the attempt that the record already counts as begun.
func (a *action) run() {
	if !a.findTarget() {
		return
	}
	a.user.unfinished.Add(1)
	a.user.attempt(&a.attempts, nil, func() {
		defer a.user.unfinished.Add(-1)
		a.attempted()
	})
}

func (a *action) attempted() {
	next, now := a.record, a.user.Clock.Now()
	a.copyTo(&next)
	if a.Failure == nil {
		next.Action.Response = a.Body
		next.Succeed(now)
	} else if wait, again := a.next(); again {
		next.Action.RetryAt = now.Add(wait)
	} else {
		next.Fail(a.Failure, now)
	}
	a.mustAdvance(next, func() {
		if next.State.Open() {
			a.sleep(next.Action.RetryAt)
		}
	})
}

func (a *action) sleep(until time.Time) {
	u := a.user
	a.waiters.release(until, a.report)
	if u.Draining() {
		a.waiters.releaseAll(a.report)
	}
	a.timer = u.after(until.Sub(u.Clock.Now()), a.retry)
}

// retry waits for a provider that is down without using up attempts, but no longer than the longest backoff.
func (a *action) retry() {
	u := a.user
	if u.Draining() || !a.findTarget() {
		return
	}
	u.askPermit(a.Target, func(wait time.Duration) {
		if left := a.record.Action.RetryAt.Add(a.Target.Service.Backoff.Max).Sub(u.Clock.Now()); min(wait, left) > 0 {
			a.sleep(u.Clock.Now().Add(min(wait, left)))
			return
		}
		next := a.record
		next.Action.Begun, next.Action.RetryAt = len(next.Attempts)+1, time.Time{}
		a.mustAdvance(next, a.run)
	})
}

func (u *user) drainActions() {
	for _, a := range u.actions {
		if a.timer.running() {
			a.waiters.releaseAll(a.report)
		}
	}
}

// settled runs work once the record is not being replaced.
func (a *action) settled(work func()) { a.writing.when("", work) }

// advance stores the next record and then adopts it.
func (a *action) advance(next storage.Execution, then func(error)) {
	u := a.user
	a.writing.take("")
	u.unfinished.Add(1)
	u.writeWith(u.actionNews(next), func(err error) {
		defer u.unfinished.Add(-1)
		if err == nil {
			a.adopt(next)
		}
		then(err)
		a.writing.giveBack("")
	}, storage.AdvanceAction(next, a.record.State))
}

// mustAdvance is advance for a step that has nobody to refuse: it tries until the store takes it.
func (a *action) mustAdvance(next storage.Execution, then func()) {
	a.advance(next, func(err error) {
		if err == nil {
			then()
			return
		}
		a.user.logFailure(err)
		a.timer = a.user.after(rewritePause, func() { a.mustAdvance(next, then) })
	})
}

func (a *action) adopt(next storage.Execution) {
	a.record = next
	if next.State.Open() {
		return
	}
	u := a.user
	delete(u.actions, next.ID)
	delete(u.actionsByKey, next.Action.KeyHash)
	u.actionBytes -= len(next.Action.Input)
	a.waiters.releaseAll(a.report)
}
