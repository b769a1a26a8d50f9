package actors

import (
	"errors"
	"strings"
	"time"

	"caprun/internal/fault"
	"caprun/storage"
)

// Push is the rest of a provider's webhook, whose data is the Input of its Request.
type Push struct {
	Event, Action string
	Timestamp     time.Time
	// BodyHash is how a repeat is known.
	BodyHash string
}

// Accept takes a provider's webhook through the pipeline, onto its user's feed. The Result has a Receipt.
func (r *Runtime) Accept(request *Request) Result {
	if !strings.HasPrefix(request.UserID, "usr_") || strings.ContainsAny(request.UserID, "/\x00") {
		return Result{Failure: notInstalledBy(request)}
	}
	earlier, err := r.Store.Receipt(request.Target.Service.ID, request.Push.BodyHash)
	if err != nil {
		return Result{Failure: r.explain(err)}
	}
	f := newFlight(request)
	if f.Receipt = earlier; earlier == nil {
		f.Refusal = f.checkPush()
	}
	return r.fly(f)
}

// notInstalledBy says the same of a user who does not exist, so that an app learns nothing of other apps' users.
func notInstalledBy(request *Request) *fault.Error {
	return fault.New(fault.NotFound, "no user %.100q has %s installed", request.UserID, request.Target.Service.ID)
}

func (f *flight) checkPush() *fault.Error {
	if f.Arrived.Sub(f.Push.Timestamp) >= storage.RepeatWindow {
		return fault.Invalid("timestamp", "is more than %.0f hours old, so a repeat could no longer be told from a new event", storage.RepeatWindow.Hours())
	}
	if problem := f.Target.EventSchemas[f.Push.Event].Check(f.Input); problem != nil {
		return fault.Invalid(problem.Under("data").Path, "%s", problem.Reason)
	}
	return nil
}

func (u *user) acceptPush(f *flight) {
	switch app := f.Target.Service.ID; {
	case f.Receipt != nil: // a repeat, which uses no allowance
		u.peek(f)
		f.Replayed = true
		f.reply()
	case f.Refusal != nil:
		u.refuse(f, f.Refusal)
	case u.installs.Get(app) == nil:
		u.refuse(f, notInstalledBy(&f.Request))
	case u.admit(f):
		f.PlatformID, f.resolved = u.platformID, f.admitted
		u.storePush(f)
	}
}

func (u *user) storePush(f *flight) {
	n, receipt := u.news(), new(storage.Receipt)
	event := &storage.Event{
		Type: f.Push.Event, CreatedAt: n.at, App: f.Target.Service.ID, Capability: f.Target.Name, Placements: f.Target.Guidance.Placement,
		Action: f.Push.Action, Timestamp: f.Push.Timestamp, Data: f.Input,
	}
	n.events, n.hint = append(n.events, event), storage.PushHint(event.App, f.Push.BodyHash)
	u.announce(n, providerEvent, u.platformID, event.App, func() any {
		return struct {
			EndUserID string `json:"end_user_id"`
			FeedEvent
		}{u.identity, ViewEvent(storage.EventPrefix(u.identity), event)}
	})
	u.writeWith(n, func(err error) {
		if f.Replayed = errors.Is(err, storage.ErrRepeated); err != nil && !f.Replayed {
			u.fail(f, u.explain(err))
			return
		}
		f.Receipt = receipt
		u.succeed(f, u.Clock.Now())
	}, storage.AcceptPush(u.identity, f.Push.BodyHash, event, receipt))
}
