package edge

import (
	"cmp"
	"net/netip"
	"net/url"
	"slices"

	"github.com/valyala/fasthttp"

	"caprun/actors/outbox"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/internal/suggest"
	"caprun/storage"
)

const maxURLBytes = 2048

var deliveryStates = []storage.ExecutionState{storage.Pending, storage.Succeeded, storage.Failed}

// webhookRoutes are the same for a platform and for an app.
func (e *Edge) webhookRoutes(base string, access access) []*route {
	return []*route{
		e.route("POST "+base, access, e.createWebhook),
		e.route("GET "+base, access, e.listWebhooks),
		e.route("GET "+base+"/{id}", access, e.getWebhook),
		e.route("DELETE "+base+"/{id}", access, e.deleteWebhook),
		e.route("GET "+base+"/{id}/deliveries", access, e.listDeliveries),
		e.route("POST "+base+"/{id}/deliveries/{delivery}/replay", access, e.replayDelivery),
	}
}

type webhookView struct {
	ID         string    `json:"id"`
	URL        string    `json:"url"`
	Events     []string  `json:"events"`
	CreatedAt  timestamp `json:"created_at"`
	DisabledAt timestamp `json:"disabled_at,omitzero"`
	Secret     string    `json:"secret,omitzero"`
	Warning    string    `json:"warning,omitzero"`
}

func viewWebhook(endpoint *storage.Endpoint) webhookView {
	return webhookView{
		ID: endpoint.ID, URL: endpoint.URL, Events: endpoint.Events,
		CreatedAt: timestamp(endpoint.CreatedAt), DisabledAt: timestamp(endpoint.DisabledAt),
	}
}

func (x *exchange) webhookOwner() (owner string, events []string, err error) {
	if x.app != nil {
		return storage.AppOwner(x.app.ID), outbox.AppEvents, nil
	}
	owner, err = x.platformID()
	return owner, outbox.PlatformEvents, err
}

type webhookRequest struct {
	URL    string   `json:"url" required:""`
	Events []string `json:"events" required:""`
}

func (e *Edge) createWebhook(x *exchange) error {
	owner, offered, err := x.webhookOwner()
	var body webhookRequest
	if err = cmp.Or(err, x.decode(&body)); err != nil {
		return err
	}
	target, err := url.Parse(body.URL)
	if err != nil || len(body.URL) > maxURLBytes || target.Hostname() == "" || target.User != nil || target.Scheme != "http" && target.Scheme != "https" {
		return fault.Invalid("url", "must be an http:// or https:// URL of at most %d bytes, with no user name or password", maxURLBytes)
	}
	if len(body.Events) == 0 {
		return fault.Invalid("events", `is required: any of %v, or "*" for all`, offered)
	}
	for _, event := range body.Events {
		if event != "*" && !slices.Contains(offered, event) {
			return fault.Invalid("events", "%.100q is not one of %v%s", event, offered, suggest.Nearest(event, offered))
		}
	}
	endpoint, err := e.Webhooks.Create(owner, body.URL, slices.Compact(slices.Sorted(slices.Values(body.Events))))
	if err != nil {
		return err
	}
	view := viewWebhook(endpoint)
	view.Secret = endpoint.Secret
	if address, err := netip.ParseAddr(target.Hostname()); err == nil && !e.config.Guard.Allows(address) {
		view.Warning = "this address is not public, so deliveries will be refused unless the operator lists it in --allow-private"
	}
	return x.writeJSON(fasthttp.StatusCreated, view)
}

func (e *Edge) listWebhooks(x *exchange) error {
	owner, _, err := x.webhookOwner()
	if err != nil {
		return err
	}
	return writeList(x, inMemory(e.Webhooks.List(owner)), func(endpoint **storage.Endpoint) webhookView { return viewWebhook(*endpoint) })
}

func (x *exchange) webhook() (*storage.Endpoint, error) {
	owner, _, err := x.webhookOwner()
	for _, endpoint := range x.edge.Webhooks.List(owner) {
		if endpoint.ID == x.path("{id}") {
			return endpoint, err
		}
	}
	return nil, cmp.Or[error](err, storage.NotFound("webhook", x.path("{id}")))
}

func (e *Edge) getWebhook(x *exchange) error {
	endpoint, err := x.webhook()
	if err != nil {
		return err
	}
	return x.writeOK(viewWebhook(endpoint))
}

func (e *Edge) deleteWebhook(x *exchange) error {
	endpoint, err := x.webhook()
	if err != nil {
		return err
	}
	return x.writeDeleted(e.Webhooks.Delete(endpoint))
}

type deliveryView struct {
	ID             string                 `json:"id"`
	MessageID      string                 `json:"message_id"`
	Type           string                 `json:"type"`
	State          storage.ExecutionState `json:"state"`
	CreatedAt      timestamp              `json:"created_at"`
	NextAttemptAt  timestamp              `json:"next_attempt_at,omitzero"`
	Attempts       int                    `json:"attempts"`
	LatestAttempts []attemptView          `json:"latest_attempts"`
	Body           rawjson.Value          `json:"body"`
}

func viewDelivery(d *storage.Delivery) deliveryView {
	view := deliveryView{
		ID: d.ID, MessageID: d.Message.ID, Type: d.Message.Type, State: d.State, CreatedAt: timestamp(d.CreatedAt),
		Attempts: d.AttemptCount, LatestAttempts: views(d.Attempts, viewAttempt), Body: d.Message.Body,
	}
	if d.State == storage.Pending {
		view.NextAttemptAt = timestamp(d.DueAt)
	}
	return view
}

func (e *Edge) listDeliveries(x *exchange) error {
	endpoint, err := x.webhook()
	after, limit, pageErr := x.logPage(storage.DeliveryPrefix)
	state := storage.ExecutionState(x.query("state"))
	if err = cmp.Or(err, pageErr, checkFilter("state", state, deliveryStates)); err != nil {
		return err
	}
	log, err := e.Store.Deliveries(endpoint.ID, state, after, limit)
	if err != nil {
		return err
	}
	return writeLog(x, log, limit, viewDelivery)
}

func (e *Edge) replayDelivery(x *exchange) error {
	endpoint, err := x.webhook()
	if err != nil {
		return err
	}
	replay, err := e.Webhooks.Replay(endpoint, x.path("{delivery}"))
	if err != nil {
		return err
	}
	return x.writeJSON(fasthttp.StatusAccepted, viewDelivery(&replay))
}
