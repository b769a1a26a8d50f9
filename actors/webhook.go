package actors

import (
	"crypto/rand"
	"encoding/base64"
	"maps"
	"slices"
	"sync"
	"time"

	"caprun/internal/ids"
	"caprun/storage"
)

// webhooks holds every endpoint in memory, since each execution asks whether anybody wants to hear of it.
type webhooks struct {
	mu      sync.RWMutex
	byID    map[string]*storage.Endpoint
	byOwner map[string][]*storage.Endpoint
}

// loadWebhooks reads an owner's endpoints again, or with none everyone's.
func (r *Runtime) loadWebhooks(owner ...string) error {
	stored, err := r.Store.Endpoints(owner...)
	if err != nil {
		return err
	}
	for _, replaced := range r.webhooks.replace(owner, stored) {
		r.directory.tellIfAwake(replaced.ID, deliveryDue{}) // its courier may have to stop
	}
	return nil
}

func (w *webhooks) replace(owners []string, stored []storage.Endpoint) (replaced []*storage.Endpoint) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(owners) == 0 {
		owners = slices.Collect(maps.Keys(w.byOwner))
	}
	for _, owner := range owners {
		replaced = append(replaced, w.byOwner[owner]...)
		delete(w.byOwner, owner)
	}
	for _, endpoint := range replaced {
		delete(w.byID, endpoint.ID)
	}
	for _, endpoint := range stored {
		put(&w.byID, endpoint.ID, &endpoint)
		put(&w.byOwner, endpoint.Owner, append(w.byOwner[endpoint.Owner], &endpoint))
	}
	return replaced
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
	return endpoint, r.Store.Commit(storage.CreateEndpoint(endpoint))
}

// DeleteWebhooks removes endpoints, and with them whatever they were still to be sent.
func (r *Runtime) DeleteWebhooks(endpoints ...*storage.Endpoint) error {
	for _, endpoint := range endpoints {
		if err := r.Store.Commit(storage.DeleteEndpoint(endpoint)); err != nil {
			return err
		}
	}
	return nil
}

// Replay sends a delivery's message again, as a new delivery. That also enables an endpoint that was disabled.
func (r *Runtime) Replay(endpoint *storage.Endpoint, deliveryID string) (storage.Delivery, error) {
	original, err := r.Store.Delivery(endpoint.ID, deliveryID)
	if err != nil {
		return storage.Delivery{}, err
	}
	replay := storage.NewDelivery(original.Message, r.Clock.Now())
	err = r.Store.Commit(storage.SetEndpointDisabled(endpoint, time.Time{}), storage.SaveDelivery(endpoint, replay, replay.DueAt))
	if err == nil {
		r.directory.tell(endpoint.ID, deliveryDue{replay.DueAt})
	}
	return replay, err
}
