// Package webhook keeps the endpoints of platforms and apps, and delivers the events that are queued for them.
package webhook

import (
	"crypto/rand"
	"encoding/base64"
	"maps"
	"slices"
	"sync"
	"time"

	"caprun/actors/host"
	"caprun/actors/outbox"
	"caprun/internal/ids"
	"caprun/internal/metrics"
	"caprun/storage"
)

// Config is what a Registry is made from.
type Config struct {
	Store     *storage.Store
	Directory *host.Directory
	Client    Client
	Metrics   *metrics.Metrics
}

// Client reaches the endpoints.
type Client interface {
	// Deliver sends a webhook, signed for the given time. The status is zero if no answer came.
	Deliver(to *storage.Endpoint, message storage.Message, now time.Time) (status int, err error)
}

// Registry holds every endpoint in memory, since each execution asks whether anybody wants to hear of it.
type Registry struct {
	config  Config
	mu      sync.RWMutex
	byID    map[string]*storage.Endpoint
	byOwner map[string][]*storage.Endpoint
}

// NewRegistry makes one that is empty until Reload.
func NewRegistry(config Config) *Registry {
	return &Registry{config: config, byID: map[string]*storage.Endpoint{}, byOwner: map[string][]*storage.Endpoint{}}
}

// Wake tells an endpoint's sender of a delivery that is now stored.
func (r *Registry) Wake(endpointID string, due time.Time) {
	r.config.Directory.Tell(endpointID, DeliveryDue{due})
}

// Reload reads an owner's endpoints again, or with none everyone's.
func (r *Registry) Reload(owner ...string) error {
	stored, err := r.config.Store.Endpoints(owner...)
	if err != nil {
		return err
	}
	for _, replaced := range r.replace(owner, stored) {
		r.config.Directory.TellIfAwake(replaced.ID, DeliveryDue{}) // its sender may have to stop
	}
	return nil
}

func (r *Registry) replace(owners []string, stored []storage.Endpoint) (replaced []*storage.Endpoint) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(owners) == 0 {
		owners = slices.Collect(maps.Keys(r.byOwner))
	}
	for _, owner := range owners {
		replaced = append(replaced, r.byOwner[owner]...)
		delete(r.byOwner, owner)
	}
	for _, endpoint := range replaced {
		delete(r.byID, endpoint.ID)
	}
	for _, endpoint := range stored {
		r.byID[endpoint.ID] = &endpoint
		r.byOwner[endpoint.Owner] = append(r.byOwner[endpoint.Owner], &endpoint)
	}
	return replaced
}

func (r *Registry) find(id string) *storage.Endpoint {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byID[id]
}

// Wanting finds those of the platform and the app that have asked for the event.
func (r *Registry) Wanting(eventType, platformID, appID string) (found []*storage.Endpoint) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if len(r.byID) == 0 {
		return nil
	}
	candidates := r.byOwner[platformID]
	if slices.Contains(outbox.AppEvents, eventType) {
		candidates = slices.Concat(candidates, r.byOwner[storage.AppOwner(appID)])
	}
	for _, endpoint := range candidates {
		if endpoint.Wants(eventType) {
			found = append(found, endpoint)
		}
	}
	return found
}

// List lists an owner's endpoints, oldest first.
func (r *Registry) List(owner string) []*storage.Endpoint {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byOwner[owner]
}

// Create adds an endpoint with a new secret, in the form that Standard Webhooks libraries take.
func (r *Registry) Create(owner, url string, events []string) (*storage.Endpoint, error) {
	var key [32]byte
	_, _ = rand.Read(key[:]) // documented never to fail
	now := r.config.Directory.Clock.Now()
	endpoint := &storage.Endpoint{
		ID: ids.New(storage.EndpointPrefix, now), Owner: owner, URL: url, Events: events, CreatedAt: now,
		Secret: "whsec_" + base64.StdEncoding.EncodeToString(key[:]),
	}
	return endpoint, r.config.Store.Commit(storage.CreateEndpoint(endpoint))
}

// Delete removes endpoints, and with them whatever they were still to be sent.
func (r *Registry) Delete(endpoints ...*storage.Endpoint) error {
	for _, endpoint := range endpoints {
		if err := r.config.Store.Commit(storage.DeleteEndpoint(endpoint)); err != nil {
			return err
		}
	}
	return nil
}

// Replay sends a delivery's message again, as a new delivery. That also enables an endpoint that was disabled.
func (r *Registry) Replay(endpoint *storage.Endpoint, deliveryID string) (storage.Delivery, error) {
	original, err := r.config.Store.Delivery(endpoint.ID, deliveryID)
	if err != nil {
		return storage.Delivery{}, err
	}
	replay := storage.NewDelivery(original.Message, r.config.Directory.Clock.Now())
	err = r.config.Store.Commit(storage.SetEndpointDisabled(endpoint, time.Time{}), storage.SaveDelivery(endpoint, replay, replay.DueAt))
	if err == nil {
		r.Wake(endpoint.ID, replay.DueAt)
	}
	return replay, err
}
