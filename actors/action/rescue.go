package action

import (
	"slices"

	"caprun/actors/outbox"
	"caprun/actors/provider"
	"caprun/internal/fault"
	"caprun/storage"
)

// Rescue ends an action whose code has panicked. Nothing else would take it further, and it may hold money.
// What is in memory may be half changed, so it goes by the store.
func (a *action) Rescue() {
	if a.rescued { // if this panics too, the next start resolves the action
		return
	}
	id := a.record.ID
	a.rescued = true
	a.countAttempt(false)
	var stored *storage.Execution
	a.actor.Async(func() (err error) {
		if err = a.all.Writer.Store.Commit(); err == nil { // waits for any write of the action's that is on its way
			stored, err = a.all.Writer.Store.Execution(id)
		}
		return err
	}, func(err error) {
		if err != nil {
			a.rescued = false
			a.actor.After(outbox.RetryPause, a.Rescue)
			return
		}
		a.timer.Stop()
		if stored != nil {
			a.failFrom(stored)
		}
	})
}

func (a *action) failFrom(stored *storage.Execution) {
	now := a.actor.Now()
	a.Made, a.Outcome = stored.Attempts, provider.Outcome{}
	a.adopt(stored)
	if stored.State == storage.AwaitingConfirmation {
		a.open()
		a.awaitConfirmation()
		a.rescued = false // it holds nothing yet, and can still be approved
	}
	if stored.State != storage.Pending {
		return
	}
	failure, next := fault.From(nil), *stored
	if stored.Stage().Attempting() {
		a.Note(provider.Outcome{Failure: failure, Unanswered: true}, now, now)
	}
	next.Attempts = slices.Clip(a.Made)
	next.Fail(failure, now)
	a.mustAdvance(&next, func() {})
}
