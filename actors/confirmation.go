package actors

import (
	"cmp"
	"time"

	"caprun/internal/fault"
	"caprun/storage"
)

const confirmationLifetime = 15 * time.Minute

// Decision approves or denies an action.
type Decision struct {
	Execution *storage.Execution
	Approve   bool
	// By is the id of the deciding key.
	By      string
	Arrived time.Time
	Wait    time.Duration
}

// Decide settles a confirmation. The first decision stands: a like one joins it, and a contrary one is a conflict.
func (r *Runtime) Decide(d Decision) *Result {
	e := d.Execution
	// What was allowed when it was asked for may no longer be.
	if target := r.Manifest().Target(e.App + "/" + e.Capability); d.Approve && e.State == storage.AwaitingConfirmation && target != nil {
		if refusal := cmp.Or(r.Permit(accessOf(e), target, e.Run.Price, 0), r.awaitRoom(e.UserID, e.App)); refusal != nil {
			return &Result{Failure: refusal}
		}
	}
	f := &flight{Request: Request{Arrived: d.Arrived, Wait: d.Wait, ConfirmedBy: d.By}, deciding: e.ID, approve: d.Approve}
	if _, err := ask[done](r.directory, e.UserID, f); err != nil {
		return &Result{Failure: fault.From(err)}
	}
	return &f.Result
}

func accessOf(e *storage.Execution) Access {
	return Access{PlatformID: e.PlatformID, UserID: e.UserID, AssistantID: e.Action.Assistant.ID}
}

func (u *user) decide(f *flight) {
	if open := u.actions[f.deciding]; open != nil {
		open.decide(f, f.approve)
		return
	}
	var ended *storage.Execution
	u.async(func() (err error) {
		if ended, err = u.Store.Execution(f.deciding); ended == nil && err == nil {
			return storage.NotFound("execution", f.deciding)
		}
		return err
	}, func(err error) {
		if err != nil {
			f.call.answer(u.explain(err))
		} else if f.agrees(ended, f.approve) {
			f.report(ended)
		}
	})
}

func (a *action) decide(f *flight, approve bool) {
	a.settled(func() {
		now := a.user.Clock.Now()
		switch {
		case a.record.State != storage.AwaitingConfirmation:
			if f.agrees(a.record, approve) {
				a.join(f)
			}
		case !now.Before(a.record.Action.ConfirmBy): // its timer is late
			f.agrees(a.expired(), approve)
		default:
			a.storeDecision(f, approve, now)
		}
	})
}

func (a *action) storeDecision(f *flight, approve bool, now time.Time) {
	next := *a.record
	next.Action.DecidedBy = f.ConfirmedBy
	if approve {
		next.State, next.Action.Begun, next.Action.Node = storage.Pending, 1, a.user.node
		next.Reach(storage.Execute, now)
	} else {
		next.Fail(fault.New(fault.PermissionDenied, "the action was denied, and did not run"), now)
		next.State = storage.Denied
	}
	a.advance(&next, func(err error) {
		if err != nil {
			f.Failure = a.user.explain(err) // for lack of money, say: it can be approved again
			f.reply()
			return
		}
		a.timer.stop()
		if approve {
			a.runFor(f)
		} else {
			a.join(f)
		}
	})
}

// agrees reports whether a decision is the one that was already taken, and answers it with a conflict if not.
func (f *flight) agrees(e *storage.Execution, approve bool) bool {
	if e.State != storage.Expired && approve == (e.State != storage.Denied) {
		f.Replayed = true
		return true
	}
	outcome := "was approved"
	switch e.State {
	case storage.Denied:
		outcome = "was denied"
	case storage.Expired:
		outcome = "has expired"
	default:
	}
	type details struct {
		State storage.ExecutionState `json:"state"`
	}
	f.Failure = fault.New(fault.Conflict, "confirmation %s %s already", e.ConfirmationID(), outcome).WithDetails(details{e.State})
	f.reply()
	return false
}

func (a *action) awaitConfirmation() {
	a.timer = a.user.after(a.record.Action.ConfirmBy.Sub(a.user.Clock.Now()), func() {
		a.settled(func() {
			if a.record.State == storage.AwaitingConfirmation {
				a.mustAdvance(a.expired(), func() {})
			}
		})
	})
}

func (a *action) expired() *storage.Execution {
	next := *a.record
	next.Fail(fault.New(fault.Conflict, "nobody approved the action within %v, and it did not run", confirmationLifetime), next.Action.ConfirmBy)
	next.State = storage.Expired
	return &next
}
