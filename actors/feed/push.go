package feed

import (
	"errors"

	"caprun/actors/outbox"
	"caprun/actors/request"
	"caprun/internal/fault"
	"caprun/storage"
)

// NotInstalled refuses a provider's webhook. It says the same of a user who does not exist, so that an app learns
// nothing of other apps' users.
func NotInstalled(push *request.Request) *fault.Error {
	return fault.New(fault.NotFound, "no user %.100q has %s installed", push.UserID, push.Target.Service.ID)
}

// CheckPush checks a webhook's age and data.
func CheckPush(req *request.InFlight) *fault.Error {
	if req.Arrived.Sub(req.Push.Timestamp) >= storage.RepeatWindow {
		return fault.Invalid("timestamp", "is more than %.0f hours old, so a repeat could no longer be told from a new event",
			storage.RepeatWindow.Hours())
	}
	if problem := req.Target.EventSchemas[req.Push.Event].Check(req.Input); problem != nil {
		return fault.Invalid(problem.Under("data").Path, "%s", problem.Reason)
	}
	return nil
}

// StorePush puts a webhook that was admitted on the feed, and answers it once that is durable.
func (f *Feed) StorePush(req *request.InFlight, responder *request.Responder) {
	actor, push, out := f.Writer.Actor, req.Push, f.Writer.Outbox()
	req.PlatformID, req.Resolved = f.Writer.PlatformID, req.Admitted
	event := &storage.Event{
		Type: push.Event, App: req.Target.Service.ID, Capability: req.Target.Name, Placements: req.Target.Guidance.Placement,
		Action: push.Action, Timestamp: push.Timestamp, Data: req.Input,
	}
	out.Hint = storage.PushHint(event.App, push.BodyHash)
	out.Publish(event)
	out.Announce(outbox.ProviderEvent, req.PlatformID, event.App, func() any {
		return struct {
			EndUserID string `json:"end_user_id"`
			Event
		}{actor.ID(), View(f.prefix(), event)}
	})
	receipt := new(storage.Receipt)
	f.Writer.WriteWith(out, func(err error) {
		req.Replayed = errors.Is(err, storage.ErrRepeated)
		if err != nil && !req.Replayed {
			responder.Fail(req, actor.Explain(err))
			return
		}
		req.Receipt = receipt
		responder.Succeed(req, actor.Now())
	}, storage.AcceptPush(actor.ID(), push.BodyHash, event, receipt))
}
