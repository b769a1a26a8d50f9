package actors

import (
	"time"

	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// The events that caprun itself raises, on a feed or as a webhook.
const (
	capabilityInvoked     = "capability.invoked"
	capabilityFailed      = "capability.failed"
	installCreated        = "install.created"
	installRemoved        = "install.removed"
	reauthRequired        = "install.reauth_required"
	providerEvent         = "provider.event"
	confirmationRequested = "confirmation.requested"
	actionFinished        = "action.finished"
)

// The events that each kind of owner can ask to be sent.
var (
	AppEvents      = []string{capabilityFailed, capabilityInvoked, installCreated, installRemoved}
	PlatformEvents = append([]string{
		providerEvent, confirmationRequested, budgetToppedUp, budgetLow, budgetSuspended, budgetUnsuspended,
		assistantUpdated,
	}, AppEvents...)
)

// maxQuotedBytes bounds the input or response that an event repeats. A larger one is left to its execution.
const maxQuotedBytes = 64 << 10

// news is what a write makes known. It goes into the same batch, so that nothing is heard of that did not
// happen, and nothing happens unheard of.
type news struct {
	at        time.Time
	ops       []storage.Op
	events    []*storage.Event
	endpoints []*storage.Endpoint
	hint      storage.Hint
	about     *storage.Execution
	// isOutcome marks the news of what a provider has done already. That is stored even if the actor has moved since.
	isOutcome bool
}

func (o *owner) news() *news { return &news{at: o.Clock.Now()} }

// post adds an event to the user's feed.
func (u *user) post(n *news, event *storage.Event) {
	event.CreatedAt = n.at
	n.ops, n.events = append(n.ops, storage.AppendEvent(u.identity, event)), append(n.events, event)
}

// announce sends a webhook to those of the platform's and the app's endpoints that want it. Data is called
// only if there are any, off the actor, while the write is made; if it gives nil, nothing is sent.
func (r *Runtime) announce(n *news, eventType, platformID, appID string, data func() any) {
	to := r.webhooks.wanting(eventType, platformID, appID)
	if len(to) == 0 {
		return
	}
	n.endpoints = append(n.endpoints, to...)
	n.ops = append(n.ops, storage.Enqueue(to, n.at, func() storage.Message {
		id, content := ids.New("msg_", n.at), data()
		if content == nil {
			return storage.Message{}
		}
		return storage.Message{ID: id, Type: eventType, Body: rawjson.MustMarshal(struct {
			ID             string       `json:"id"`
			Type           string       `json:"type"`
			CreatedAt      rawjson.Time `json:"created_at"`
			App            string       `json:"app_id,omitzero"`
			IdempotencyKey string       `json:"idempotency_key"`
			Data           any          `json:"data"`
		}{id, eventType, rawjson.Time(n.at), appID, id, content})}
	}))
}

// writeWith is write with news, which is spread once it is durable.
func (o *owner) writeWith(n *news, then func(error), ops ...storage.Op) {
	author := storage.Author{Execution: n.about, Hint: n.hint}
	if !n.isOutcome {
		author.Tenure = o.tenure.Tenure
	}
	if o.user != nil {
		author.UserID = o.identity
	}
	o.Store.Submit(author, o.continuation(func(err error) {
		if err == nil {
			for _, event := range n.events {
				o.user.publish(event)
			}
			o.wakeCouriers(n)
		}
		then(err)
	}), append(ops, n.ops...)...)
}

// commitWith is writeWith for callers outside an actor, who may wait.
func (r *Runtime) commitWith(n *news, ops ...storage.Op) error {
	err := r.Store.Commit(append(ops, n.ops...)...)
	if err == nil {
		r.wakeCouriers(n)
	}
	return err
}

func (r *Runtime) wakeCouriers(n *news) {
	for _, endpoint := range n.endpoints {
		r.directory.tell(endpoint.ID, deliveryDue{n.at})
	}
}

// executionNews is the data of the events about an execution. What is a user's own is only on their feed, and
// in their platform's confirmation.requested.
type executionNews struct {
	ExecutionID    string                 `json:"execution_id"`
	RequestID      string                 `json:"request_id"`
	EndUserID      string                 `json:"end_user_id,omitzero"`
	App            string                 `json:"app_id"`
	Capability     string                 `json:"capability"`
	Mode           manifest.Mode          `json:"mode"`
	State          storage.ExecutionState `json:"state"`
	Attempts       int                    `json:"attempts"`
	Error          *fault.Error           `json:"error,omitzero"`
	RunID          string                 `json:"run_id,omitzero"`
	Price          money.Micros           `json:"price_usd,omitzero"`
	Cost           money.Micros           `json:"cost_usd,omitzero"`
	ConfirmationID string                 `json:"confirmation_id,omitzero"`
	ExpiresAt      rawjson.Time           `json:"expires_at,omitzero"`
	Input          rawjson.Value          `json:"input,omitzero"`
	Response       rawjson.Value          `json:"response,omitzero"`
}

func newsOf(e *storage.Execution) executionNews {
	data := executionNews{
		ExecutionID: e.ID, RequestID: e.RequestID, EndUserID: e.UserID, App: e.App, Capability: e.Capability, Mode: e.Mode,
		State: e.State, Attempts: len(e.Attempts), Error: e.Error,
	}
	if e.IsRun() {
		data.RunID, data.Price, data.Cost = e.RunID(), e.Run.Price, e.Run.Cost
	}
	return data
}

func quoted(value rawjson.Value) rawjson.Value {
	if len(value) > maxQuotedBytes {
		return nil
	}
	return value
}

// announceOutcome tells of an execution that has ended, if it got as far as the provider.
func (r *Runtime) announceOutcome(n *news, e *storage.Execution) {
	if len(e.Attempts) == 0 {
		return
	}
	eventType := capabilityInvoked
	if e.Error != nil {
		eventType = capabilityFailed
	}
	r.announce(n, eventType, e.PlatformID, e.App, func() any { return newsOf(e) })
}

// actionNews is what there is to tell of an action that enters this record's state. A plain call whose caller is
// there for the answer is no news to its user.
func (u *user) actionNews(e *storage.Execution, attended bool) *news {
	n := u.news()
	if n.about = e; e.State == storage.Pending {
		return n
	}
	if u.announceOutcome(n, e); attended && !e.NeedsApproval() {
		return n
	}
	data := newsOf(e)
	event := &storage.Event{Type: actionFinished, App: e.App, Capability: e.Capability}
	if target := u.Manifest().Target(e.App + "/" + e.Capability); target != nil {
		event.Placements = target.Guidance.Placement
	}
	if data.Response = quoted(e.Action.Response); e.NeedsApproval() {
		data.ConfirmationID = e.ConfirmationID()
	}
	if e.State == storage.AwaitingConfirmation {
		event.Type, data.Input, data.ExpiresAt = confirmationRequested, quoted(e.Action.Input), rawjson.Time(e.Action.ConfirmBy)
		u.announce(n, confirmationRequested, e.PlatformID, e.App, func() any { return data })
	}
	event.Data = rawjson.MustMarshal(data)
	u.post(n, event)
	return n
}

type installNews struct {
	InstallID string `json:"install_id"`
	EndUserID string `json:"end_user_id"`
	App       string `json:"app_id"`
}

func (r *Runtime) announceInstall(n *news, eventType, platformID string, i *storage.Install) {
	data := installNews{i.ID, i.UserID, i.App}
	r.announce(n, eventType, platformID, i.App, func() any { return data })
}
