package action

import (
	"caprun/actors/request"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// identify works out what a repeat of this request would share with it.
func identify(req *request.InFlight) {
	if req.IdempotencyKey != "" {
		req.KeyHash = apikey.HashOf([]byte(req.IdempotencyKey)).String()
		req.Fingerprint = apikey.HashOf(rawjson.AppendCanonical([]byte(req.Target.Ref+" "), req.Input)).String()
	}
}

// Deduplicate answers a request whose idempotency key has an action already, and passes any other on to admit.
//
// Requests with one key wait until the first is stored. Every open action is in memory, and leaves it only
// once its end is stored, so one that is found on disk alone has ended.
func (all *Actions) Deduplicate(req *request.InFlight, admit func(*request.InFlight)) {
	key := req.KeyHash
	all.keys.WhenFree(key, func() {
		if open := all.byKey[key]; open != nil {
			if all.repeats(req, open.record) {
				open.rejoin(req)
			}
			return
		}
		all.keys.Lock(key)
		var ended *storage.Execution
		all.actor().Async(func() (err error) {
			ended, err = all.Writer.Store.ActionByKey(all.actor().ID(), key)
			return err
		}, func(err error) {
			if err == nil && ended == nil {
				req.AfterReply = func() { all.keys.Unlock(key) }
				admit(req)
				return
			}
			defer all.keys.Unlock(key)
			if err != nil {
				all.refuse(req, all.actor().Explain(err))
			} else if all.repeats(req, ended) {
				report(req, ended)
			}
		})
	})
}

// repeats reports whether the request is the request that began the execution, and refuses it if not. A repeat
// reaches no provider, so it uses no allowance.
func (all *Actions) repeats(req *request.InFlight, first *storage.Execution) bool {
	otherAssistant := req.AssistantID != "" && req.AssistantID != first.Action.Assistant.ID
	if req.Fingerprint != first.Action.Fingerprint || (req.Run != nil) != first.IsRun() || otherAssistant {
		all.refuse(req, fault.New(fault.Conflict, "this idempotency key was used for a different request (%s)", first.ID))
		return false
	}
	all.Limiter.Peek(req, all.actor().Now())
	req.Replayed = true
	return true
}

// rejoin answers a repeat. One that comes with approval gives it to the execution that waits.
func (a *action) rejoin(req *request.InFlight) {
	switch waits := a.record.State == storage.AwaitingConfirmation; {
	case waits && req.Denial != nil:
		a.all.refuse(req, req.Denial)
	case waits && req.ConfirmedBy != "":
		a.decide(req, true)
	default:
		a.whenStored(func() { a.join(req) })
	}
}
