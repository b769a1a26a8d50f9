package actors

import (
	"errors"
	"slices"
	"time"

	"caprun/internal/fault"
	"caprun/storage"
)

const (
	// Open actions are held in memory with their input, so each user may have only so many.
	maxOpenActions     = 5000
	maxOpenActionBytes = 64 << 20
	rewritePause       = time.Second
)

// action is an execution that changes something or costs something, from its request to its end.
//
// Each step is stored before it is taken: the request before it can be approved, an attempt before it is sent,
// the answer before anyone hears it. So after a crash the record says what may have happened, and the action goes
// on from there under the same idempotency key, with the attempts that it has left. A run's money moves in those
// same writes: it is held by the one that lets the first attempt go, and settled by the one that ends it.
type action struct {
	user *user
	app  *appActivity
	// record is always what the store holds. It is replaced, and never changed.
	record *storage.Execution
	attempts
	waiters waiters
	// timer ends the confirmation, or the wait for a retry.
	timer *timer
	// writing is taken while a new record is on its way to the disk.
	writing turns
	// givesUpAt is set while the outcome of another node's attempt is awaited.
	givesUpAt time.Time
	// underWay says that an attempt is being counted, and rescued that a panic has been dealt with.
	underWay, rescued bool
}

func (u *user) newAction(record *storage.Execution) *action {
	u.acting = &action{user: u, app: u.activity(record.App), record: record, attempts: attempts{made: record.Attempts, ProviderCall: ProviderCall{
		RequestID: record.RequestID, Input: record.Action.Input, Locale: record.Action.Locale, Timezone: record.Action.Timezone,
		Assistant: record.Action.Assistant, IdempotencyKey: record.ProviderKey(), ConfirmationID: record.ConfirmationID(),
	}}}
	return u.acting
}

// open lists one that is stored among its user's.
func (a *action) open() {
	u, record := a.user, a.record
	if u.actions[record.ID] == a {
		return
	}
	put(&u.actions, record.ID, a)
	if key := record.Action.KeyHash; key != "" {
		put(&u.actionsByKey, key, a)
	}
	u.actionBytes += len(record.Action.Input)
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

// report answers with where an execution stands. A run that was made is an answer however it went.
func (f *flight) report(record *storage.Execution) {
	f.Execution, f.Body = record, record.Action.Response
	if record.State == storage.Denied || record.State == storage.Expired || record.State == storage.Failed && !record.IsRun() {
		f.Failure = record.Error
	}
	f.reply()
}

// findTarget looks the capability up afresh, and fails the action if it is gone.
func (a *action) findTarget() bool {
	if service := a.user.Manifest().Service(a.record.App); service != nil {
		if a.Target = service.Target(a.record.Capability); a.Target != nil && a.Target.Mode == a.record.Mode {
			return true
		}
	}
	next := *a.record
	next.Attempts, a.Outcome = slices.Clip(a.made), Outcome{}
	next.Fail(fault.New(fault.NotFound, "%s/%s is no longer declared", next.App, next.Capability), a.user.Clock.Now())
	a.mustAdvance(&next, func() {})
	return false
}

// runFor makes the first attempt. A caller that waits at least as long as an attempt can take sees it through,
// and so learns how it ended even if that was by timing out.
func (a *action) runFor(f *flight) {
	u := a.user
	service := u.Manifest().Service(a.record.App)
	if service == nil || f.Wait < service.Limits.Timeout {
		a.join(f)
		a.run()
		return
	}
	if !u.countWaiting(f, a.record.App) {
		a.report(f)
		a.run()
		return
	}
	if a.waiters = append(a.waiters, f); !a.runOn(f.call) {
		a.watchAll()
	}
}

func (a *action) watchAll() {
	for _, f := range a.waiters {
		a.waiters.watch(&a.user.cell, f, a.report)
	}
}

// run makes the attempt that the record already counts as begun.
func (a *action) run() { a.runOn(nil) }

func (a *action) runOn(idle *call) (lent bool) {
	if !a.findTarget() {
		return false
	}
	a.countAttempt(true)
	return a.user.attempt(&a.attempts, idle, func() {
		defer a.countAttempt(false)
		a.attempted()
	})
}

// countAttempt tells a shutdown, and the admission of the app's other actions, whether one is under way.
func (a *action) countAttempt(underWay bool) {
	if a.underWay == underWay {
		return
	}
	change := int64(-1)
	if a.underWay = underWay; underWay {
		change = 1
	}
	a.user.unfinished.Add(change)
	a.app.acting.Add(change)
}

func (a *action) attempted() {
	next, now := *a.record, a.user.Clock.Now()
	a.copyTo(&next)
	if a.Failure == nil {
		next.Action.Response = a.Body
		next.Succeed(now)
	} else if wait, again := a.next(); again && a.mayRepeat(wait) {
		next.Action.RetryAt = now.Add(wait)
	} else {
		next.Fail(a.Failure, now)
	}
	a.mustAdvance(&next, func() {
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
	a.watchAll()
	a.timer = u.after(until.Sub(u.Clock.Now()), a.retry)
}

// retry waits for a provider that is down without using up attempts, but no longer than the longest backoff.
func (a *action) retry() {
	u := a.user
	if u.Draining() || !a.findTarget() {
		return
	}
	if !a.mayRepeat(0) { // the manifest no longer calls it idempotent
		next := *a.record
		next.Fail(next.Attempts[len(next.Attempts)-1].Error, u.Clock.Now())
		a.mustAdvance(&next, func() {})
		return
	}
	u.askPermit(a.Target, func(wait time.Duration) {
		if left := a.record.Action.RetryAt.Add(a.Target.Service.Backoff.Max).Sub(u.Clock.Now()); min(wait, left) > 0 {
			a.sleep(u.Clock.Now().Add(min(wait, left)))
			return
		}
		next := *a.record
		next.Action.Begun, next.Action.RetryAt, next.Action.Node = len(next.Attempts)+1, time.Time{}, u.node
		a.mustAdvance(&next, a.run)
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
func (a *action) advance(next *storage.Execution, then func(error)) {
	u := a.user
	if u.acting = a; next.IsRun() && !next.State.Open() {
		a.conclude(next)
	}
	n, settled := u.actionNews(next, len(a.waiters) > 0), new(storage.Settled)
	if n.isOutcome = a.record.Stage().Attempting(); next.Run.ChargedUser {
		u.announce(n, budgetLow, next.PlatformID, "", func() any {
			if !settled.BecameLow {
				return nil
			}
			return ViewBudget(next.UserID, &settled.Budget)
		})
	}
	lease := a.takeLease()
	a.writing.take("")
	u.unfinished.Add(1)
	u.writeWith(n, func(err error) {
		defer u.unfinished.Add(-1)
		defer a.writing.giveBack("")
		a.waiters.adopt(lease)
		if err == nil {
			if next.Run.Cost > 0 {
				u.observeCost(a.Target, next.Run.Cost)
			}
			a.adopt(next)
		}
		then(err)
	}, storage.AdvanceAction(next, a.record.Stage(), n.at, settled))
}

// mustAdvance is advance for a step that has nobody to refuse: it tries until the store takes it, or until
// another copy of the actor has gone ahead.
func (a *action) mustAdvance(next *storage.Execution, then func()) {
	a.advance(next, func(err error) {
		switch {
		case err == nil:
			then()
		case errors.Is(err, storage.ErrOutdated):
			a.reload()
		case errors.Is(err, errMoved):
			a.waiters.releaseAll(a.report)
		default:
			a.user.logFailure(err)
			a.rewrite(next, then)
		}
	})
}

// rewrite keeps a shutdown waiting for an outcome, which only this copy of the actor knows.
func (a *action) rewrite(next *storage.Execution, then func()) {
	u := a.user
	if !a.record.Stage().Attempting() {
		a.timer = u.after(rewritePause, func() { a.mustAdvance(next, then) })
		return
	}
	u.unfinished.Add(1)
	a.watchAll()
	u.after(rewritePause, func() {
		defer u.unfinished.Add(-1)
		a.mustAdvance(next, then)
	})
}

func (a *action) adopt(next *storage.Execution) {
	a.record = next
	if next.State.Open() {
		return
	}
	if u := a.user; u.actions[next.ID] == a {
		delete(u.actions, next.ID)
		delete(u.actionsByKey, next.Action.KeyHash)
		u.actionBytes -= len(next.Action.Input)
	}
	a.waiters.releaseAll(a.report)
}
