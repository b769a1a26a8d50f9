package actors

import (
	"crypto/rand"
	"encoding/base64"
	"slices"
	"sync"

	"caprun/internal/ids"
	"caprun/storage"
)

// webhooks holds every endpoint in memory, since each execution asks whether anybody wants to hear of it.
type webhooks struct {
	// changing keeps the store and the maps in step.
	changing sync.Mutex

	mu      sync.RWMutex
	byID    map[string]*storage.Endpoint
	byOwner map[string][]*storage.Endpoint
}

func (w *webhooks) add(endpoint *storage.Endpoint) {
	w.mu.Lock()
	defer w.mu.Unlock()
	put(&w.byID, endpoint.ID, endpoint)
	put(&w.byOwner, endpoint.Owner, append(slices.Clip(w.byOwner[endpoint.Owner]), endpoint))
}

func (w *webhooks) remove(endpoint *storage.Endpoint) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.byID, endpoint.ID)
	rest := slices.DeleteFunc(slices.Clone(w.byOwner[endpoint.Owner]), func(e *storage.Endpoint) bool { return e == endpoint })
	if put(&w.byOwner, endpoint.Owner, rest); len(rest) == 0 {
		delete(w.byOwner, endpoint.Owner)
	}
}

func (w *webhooks) find(id string) *storage.Endpoint {
	w.mu.RLock()
	defer w.mu.RUnlock()
	return w.byID[id]
}

func (w *webhooks) wanting(eventType, platformID, appID string) (found []*storage.Endpoint) {
	w.mu.RLock()
	defer w.mu.RUnlock()
	if len(w.byID) == 0 {
		return nil
	}
	candidates := w.byOwner[platformID]
	if slices.Contains(AppEvents, eventType) {
		candidates = slices.Concat(candidates, w.byOwner[storage.AppOwner(appID)])
	}
	for _, endpoint := range candidates {
		if endpoint.Wants(eventType) {
			found = append(found, endpoint)
		}
	}
	return found
}

// Webhooks lists an owner's endpoints, oldest first.
func (r *Runtime) Webhooks(owner string) []*storage.Endpoint {
	r.webhooks.mu.RLock()
	defer r.webhooks.mu.RUnlock()
	return r.webhooks.byOwner[owner]
}

// CreateWebhook adds an endpoint with a new secret, in the form that Standard Webhooks libraries take.
func (r *Runtime) CreateWebhook(owner, url string, events []string) (*storage.Endpoint, error) {
	var key [32]byte
	_, _ = rand.Read(key[:]) // documented never to fail
	now := r.Clock.Now()
	endpoint := &storage.Endpoint{
		ID: ids.New(storage.EndpointPrefix, now), Owner: owner, URL: url, Events: events, CreatedAt: now,
		Secret: "whsec_" + base64.StdEncoding.EncodeToString(key[:]),
	}
	r.webhooks.changing.Lock()
	defer r.webhooks.changing.Unlock()
	if err := r.Store.Commit(storage.CreateEndpoint(endpoint)); err != nil {
		return nil, err
	}
	r.webhooks.add(endpoint)
	return endpoint, nil
}

// DeleteWebhooks removes endpoints, and with them whatever they were still to be sent.
func (r *Runtime) DeleteWebhooks(endpoints ...*storage.Endpoint) error {
	r.webhooks.changing.Lock()
	defer r.webhooks.changing.Unlock()
	for _, endpoint := range endpoints {
		if err := r.Store.Commit(storage.DeleteEndpoint(endpoint)); err != nil {
			return err
		}
		r.webhooks.remove(endpoint)
		r.directory.tell(endpoint.ID, deliveryDue{})
	}
	return nil
}

// Replay sends a delivery's message again, as a new delivery.
func (r *Runtime) Replay(endpoint *storage.Endpoint, deliveryID string) (storage.Delivery, error) {
	original, err := r.Store.Delivery(endpoint.ID, deliveryID)
	if err != nil {
		return storage.Delivery{}, err
	}
	replay := storage.NewDelivery(original.Message, r.Clock.Now())
	if err = r.Store.Commit(storage.SaveDelivery(endpoint, replay, replay.DueAt)); err == nil {
		r.directory.tell(endpoint.ID, deliveryDue{replay.DueAt})
	}
	return replay, err
}
