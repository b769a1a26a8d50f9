package actors

import (
	"time"

	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/storage"
)

// beginAction admits and stores a new action. It calls settled once that has succeeded or failed.
func (u *user) beginAction(f *flight, settled func()) {
	refusal := f.denial
	if refusal == nil && (len(u.actions) >= maxOpenActions || u.actionBytes+len(f.Input) > maxOpenActionBytes) {
		refusal = fault.New(fault.RateLimited, "this user has too many actions waiting; approve or deny some first").WithRetryAfter(time.Minute)
	}
	if refusal == nil && !u.takeAppPlace(f) {
		refusal = u.shed("too many requests are waiting for %s", f.Target.Service.ID)
	}
	if refusal != nil {
		u.refuse(f, refusal)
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
		u.bindPrice(f, func(price money.Micros, failure *fault.Error) {
			if failure != nil {
				u.fail(f, failure)
				settled()
				return
			}
			u.storeAction(f, f.actionRecord(price), settled)
		})
	})
}

// takeAppPlace comes before anything is stored, since an action that is accepted must be seen through. One that will
// only wait for approval needs none.
func (u *user) takeAppPlace(f *flight) bool {
	if f.Target.NeedsApproval() && f.ConfirmedBy == "" {
		return true
	}
	f.counted = u.activity(f.Target.Service.ID)
	return max(f.counted.waiting.Add(1), f.counted.acting.Load()+1) <= min(u.share(), MaxCallsPerApp)
}

func (u *user) storeAction(f *flight, record *storage.Execution, settled func()) {
	record.Action.Node = u.node
	a, n := u.newAction(record), u.actionNews(record, true)
	u.unfinished.Add(1)
	u.writeWith(n, func(err error) {
		defer u.unfinished.Add(-1)
		defer settled()
		if err != nil {
			u.refuseAdmitted(f, u.explain(err))
			return
		}
		if a.open(); record.State == storage.Pending {
			a.runFor(f)
		} else {
			a.join(f)
			a.awaitConfirmation()
		}
	}, storage.BeginAction(record, f.admitted))
}

// refuseAdmitted gives the request's place in the rate limit back, unless it has already cost the provider a quote.
func (u *user) refuseAdmitted(f *flight, failure *fault.Error) {
	if !f.Target.Price.Quoted() {
		u.windows.Ensure(f.Target.Ref).Refund(f.admitted)
	}
	f.trace().Phase = storage.Admit
	u.refuse(f, failure)
}

func (f *flight) actionRecord(price money.Micros) *storage.Execution {
	action := storage.Action{Input: f.Input, Assistant: f.assistant, KeyHash: f.keyHash, Fingerprint: f.fingerprint, Begun: 1}
	if f.Target.Mode == manifest.Action {
		action.Locale, action.Timezone = f.Locale, f.Timezone
	}
	if f.Target.NeedsApproval() {
		action.ConfirmBy, action.DecidedBy = f.resolved.Add(confirmationLifetime), f.ConfirmedBy
	}
	waits := f.Target.NeedsApproval() && f.ConfirmedBy == ""
	if waits {
		f.resolved = time.Time{} // the resolve phase lasts until the action is approved
	}
	record := new(*f.trace())
	if record.Action = action; waits {
		record.State, record.Action.Begun = storage.AwaitingConfirmation, 0
	}
	if f.Run != nil {
		record.Run = storage.Run{UID: f.Target.UID, Shelf: f.Run.Shelf, Price: price, AbsorbFailures: f.absorbFailures}
	}
	return record
}
