package actors

import (
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// identifyAction works out what a repeat of this request would share with it.
func (f *flight) identifyAction() {
	if f.IdempotencyKey != "" {
		f.keyHash = apikey.HashOf([]byte(f.IdempotencyKey)).String()
		f.fingerprint = apikey.HashOf(rawjson.AppendCanonical([]byte(f.Target.Ref+" "), f.Input)).String()
	}
}

// requestAction begins an action, unless its idempotency key already has one.
//
// Requests with one key take turns until the first is stored. Every open action is in memory, and leaves it only
// once its end is stored, so one that is found on disk alone has ended.
func (u *user) requestAction(f *flight) {
	if f.keyHash == "" {
		u.beginAction(f, func() {})
		return
	}
	key := f.keyHash
	u.keyTurns.when(key, func() {
		if open := u.actionsByKey[key]; open != nil {
			if u.repeats(f, open.record) {
				open.rejoin(f)
			}
			return
		}
		u.keyTurns.take(key)
		var ended *storage.Execution
		u.async(func() (err error) {
			ended, err = u.Store.ActionByKey(u.identity, key)
			return err
		}, func(err error) {
			if err == nil && ended == nil {
				u.beginAction(f, func() { u.keyTurns.giveBack(key) })
				return
			}
			defer u.keyTurns.giveBack(key)
			if err != nil {
				u.refuse(f, u.explain(err))
			} else if u.repeats(f, ended) {
				f.report(ended)
			}
		})
	})
}

// repeats reports whether the flight is the request that began the execution, and refuses it if not. A repeat
// reaches no provider, so it uses no allowance.
func (u *user) repeats(f *flight, first *storage.Execution) bool {
	if f.fingerprint != first.Action.Fingerprint || (f.Run != nil) != first.IsRun() || f.AssistantID != first.Action.Assistant.ID && f.AssistantID != "" {
		u.refuse(f, fault.New(fault.Conflict, "this idempotency key was used for a different request (%s)", first.ID))
		return false
	}
	u.peek(f)
	f.Replayed = true
	return true
}

// rejoin answers a repeat. One that comes with approval gives it to the execution that waits.
func (a *action) rejoin(f *flight) {
	switch waits := a.record.State == storage.AwaitingConfirmation; {
	case waits && f.denial != nil:
		a.user.refuse(f, f.denial)
	case waits && f.ConfirmedBy != "":
		a.decide(f, true)
	default:
		a.settled(func() { a.join(f) })
	}
}
