package actors

import (
	"slices"

	"caprun/internal/fault"
	"caprun/storage"
)

// rescue ends an action whose code has panicked. Nothing else would take it further, and it may hold money.
// What is in memory may be half changed, so it goes by the store.
func (a *action) rescue() {
	if a.rescued { // if this panics too, the next start resolves the action
		return
	}
	u, id := a.user, a.record.ID
	a.rescued = true
	a.countAttempt(false)
	var stored *storage.Execution
	u.async(func() (err error) {
		if err = u.Store.Commit(); err == nil { // waits for any write of the action's that is on its way
			stored, err = u.Store.Execution(id)
		}
		return err
	}, func(err error) {
		if err != nil {
			a.rescued = false
			u.after(rewritePause, a.rescue)
			return
		}
		if a.timer.stop(); stored != nil {
			a.failFrom(stored)
		}
	})
}

func (a *action) failFrom(stored *storage.Execution) {
	now := a.user.Clock.Now()
	a.made, a.Outcome = stored.Attempts, Outcome{}
	if a.adopt(stored); stored.State == storage.AwaitingConfirmation {
		a.open()
		a.awaitConfirmation()
		a.rescued = false // it holds nothing yet, and can still be approved
	}
	if stored.State != storage.Pending {
		return
	}
	failure, next := fault.From(nil), *stored
	if stored.Stage().Attempting() {
		a.note(Outcome{Failure: failure, Unanswered: true}, now, now)
	}
	next.Attempts = slices.Clip(a.made)
	next.Fail(failure, now)
	a.mustAdvance(&next, func() {})
}
