package action

import (
	"time"

	"caprun/actors/request"
	"caprun/internal/fault"
	"caprun/storage"
)

const confirmationLifetime = 15 * time.Minute

// Decide approves or denies an action. The first decision stands: a like one joins it, and a contrary one is a conflict.
func (all *Actions) Decide(req *request.InFlight) {
	if open := all.byID[req.Deciding]; open != nil {
		open.decide(req, req.Approve)
		return
	}
	var ended *storage.Execution
	all.actor().Async(func() (err error) {
		ended, err = all.Writer.Store.Execution(req.Deciding)
		if ended == nil && err == nil {
			return storage.NotFound("execution", req.Deciding)
		}
		return err
	}, func(err error) {
		if err != nil {
			req.Call.Answer(all.actor().Explain(err))
		} else if agrees(req, ended, req.Approve) {
			report(req, ended)
		}
	})
}

func (a *action) decide(req *request.InFlight, approve bool) {
	a.whenStored(func() {
		now := a.actor.Now()
		switch {
		case a.record.State != storage.AwaitingConfirmation:
			if agrees(req, a.record, approve) {
				a.join(req)
			}
		case !now.Before(a.record.Action.ConfirmBy): // its timer is late
			agrees(req, a.expired(), approve)
		default:
			a.storeDecision(req, approve, now)
		}
	})
}

func (a *action) storeDecision(req *request.InFlight, approve bool, now time.Time) {
	next := *a.record
	next.Action.DecidedBy = req.ConfirmedBy
	if approve {
		next.State, next.Action.Begun, next.Action.Node = storage.Pending, 1, a.all.Config.Node
		next.Reach(storage.Execute, now)
	} else {
		next.Fail(fault.New(fault.PermissionDenied, "the action was denied, and did not run"), now)
		next.State = storage.Denied
	}
	a.advance(&next, func(err error) {
		if err != nil {
			req.Failure = a.actor.Explain(err) // for lack of money, say: it can be approved again
			req.Reply()
			return
		}
		a.timer.Stop()
		if approve {
			a.runFor(req)
		} else {
			a.join(req)
		}
	})
}

// agrees reports whether a decision is the one that was already taken, and answers it with a conflict if not.
func agrees(req *request.InFlight, e *storage.Execution, approve bool) bool {
	if e.State != storage.Expired && approve == (e.State != storage.Denied) {
		req.Replayed = true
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
	req.Failure = fault.New(fault.Conflict, "confirmation %s %s already", e.ConfirmationID(), outcome).WithDetails(details{e.State})
	req.Reply()
	return false
}

func (a *action) awaitConfirmation() {
	a.timer = a.actor.After(a.record.Action.ConfirmBy.Sub(a.actor.Now()), func() {
		a.whenStored(func() {
			if a.record.State == storage.AwaitingConfirmation {
				a.mustAdvance(a.expired(), func() {})
			}
		})
	})
}

func (a *action) expired() *storage.Execution {
	next := *a.record
	failure := fault.New(fault.Conflict, "nobody approved the action within %v, and it did not run", confirmationLifetime)
	next.Fail(failure, next.Action.ConfirmBy)
	next.State = storage.Expired
	return &next
}
