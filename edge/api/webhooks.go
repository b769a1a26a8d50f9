package api

import (
	"cmp"
	"net/netip"
	"net/url"
	"slices"

	"github.com/valyala/fasthttp"

	"caprun/actors/outbox"
	"caprun/actors/webhook"
	"caprun/edge/exchange"
	"caprun/edge/input"
	"caprun/edge/wire"
	"caprun/internal/fault"
	"caprun/internal/netguard"
	"caprun/internal/suggest"
	"caprun/storage"
)

const maxURLBytes = 2048

// Webhooks manages the endpoints of a platform or an app. The caller's key says which.
type Webhooks struct {
	Store    *storage.Store
	Webhooks *webhook.Registry
	Guard    netguard.Guard
}

// Create adds an endpoint. Only this answer has its secret.
func (h *Webhooks) Create(x *exchange.Exchange) error {
	owner, offered, err := h.owner(x)
	var body wire.WebhookRequest
	if err = cmp.Or(err, x.Decode(&body)); err != nil {
		return err
	}
	target, err := url.Parse(body.URL)
	if err != nil || len(body.URL) > maxURLBytes || !isWebURL(target) {
		return fault.Invalid("url", "must be an http:// or https:// URL of at most %d bytes, with no user name or password",
			maxURLBytes)
	}
	if len(body.Events) == 0 {
		return fault.Invalid("events", `is required: any of %v, or "*" for all`, offered)
	}
	for _, event := range body.Events {
		if event != "*" && !slices.Contains(offered, event) {
			return fault.Invalid("events", "%.100q is not one of %v%s", event, offered, suggest.Nearest(event, offered))
		}
	}
	endpoint, err := h.Webhooks.Create(owner, body.URL, slices.Compact(slices.Sorted(slices.Values(body.Events))))
	if err != nil {
		return err
	}
	view := wire.ViewWebhook(endpoint)
	view.Secret = endpoint.Secret
	if address, err := netip.ParseAddr(target.Hostname()); err == nil && !h.Guard.Allows(address) {
		view.Warning = "this address is not public, so deliveries will be refused unless the operator lists it in --allow-private"
	}
	return x.WriteJSON(fasthttp.StatusCreated, view)
}

func isWebURL(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && u.User == nil
}

// List gives the owner's endpoints.
func (h *Webhooks) List(x *exchange.Exchange) error {
	owner, _, err := h.owner(x)
	if err != nil {
		return err
	}
	return exchange.WriteList(x, exchange.InMemory(h.Webhooks.List(owner)), func(endpoint **storage.Endpoint) wire.Webhook {
		return wire.ViewWebhook(*endpoint)
	})
}

// Get gives one endpoint.
func (h *Webhooks) Get(x *exchange.Exchange) error {
	endpoint, err := h.find(x)
	if err != nil {
		return err
	}
	return x.WriteOK(wire.ViewWebhook(endpoint))
}

// Delete removes an endpoint.
func (h *Webhooks) Delete(x *exchange.Exchange) error {
	endpoint, err := h.find(x)
	if err != nil {
		return err
	}
	return x.WriteDeleted(h.Webhooks.Delete(endpoint))
}

// ListDeliveries gives the log of an endpoint's messages.
func (h *Webhooks) ListDeliveries(x *exchange.Exchange) error {
	endpoint, err := h.find(x)
	after, limit, pageErr := x.LogPage(storage.DeliveryPrefix)
	state := storage.ExecutionState(x.Query("state"))
	if err = cmp.Or(err, pageErr, input.CheckChoice("state", state, wire.DeliveryStates)); err != nil {
		return err
	}
	log, err := h.Store.Deliveries(endpoint.ID, state, after, limit)
	if err != nil {
		return err
	}
	return exchange.WriteLog(x, log, limit, wire.ViewDelivery)
}

// Replay sends a message again, as a new delivery.
func (h *Webhooks) Replay(x *exchange.Exchange) error {
	endpoint, err := h.find(x)
	if err != nil {
		return err
	}
	replay, err := h.Webhooks.Replay(endpoint, x.Path("{delivery}"))
	if err != nil {
		return err
	}
	return x.WriteJSON(fasthttp.StatusAccepted, wire.ViewDelivery(&replay))
}

// owner gives whose endpoints the request is about, and the events that they can ask for.
func (h *Webhooks) owner(x *exchange.Exchange) (owner string, events []string, err error) {
	if x.Caller.App != nil {
		return storage.AppOwner(x.Caller.App.ID), outbox.AppEvents, nil
	}
	owner, err = findPlatformID(x, h.Store)
	return owner, outbox.PlatformEvents, err
}

func (h *Webhooks) find(x *exchange.Exchange) (*storage.Endpoint, error) {
	owner, _, err := h.owner(x)
	for _, endpoint := range h.Webhooks.List(owner) {
		if endpoint.ID == x.Path("{id}") {
			return endpoint, err
		}
	}
	return nil, cmp.Or[error](err, storage.NotFound("webhook", x.Path("{id}")))
}
