package storage

import (
	"slices"
	"time"

	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/rawjson"
	"caprun/storage/kv"
)

// The prefixes of webhook ids.
const (
	EndpointPrefix = "whk_"
	DeliveryPrefix = "dlv_"
)

const maxEndpointsPerOwner = 20

// Endpoint is a URL that wants to hear of events.
type Endpoint struct {
	ID string `json:"id"`
	// Owner is a platform's id, or AppOwner of an app's.
	Owner     string    `json:"owner"`
	URL       string    `json:"url"`
	Events    []string  `json:"events"`
	Secret    string    `json:"secret"`
	CreatedAt time.Time `json:"created_at"`
	// DisabledAt is when it answered 410 Gone. While that is set, its deliveries fail without being sent.
	DisabledAt time.Time `json:"disabled_at,omitzero"`
}

// AppOwner keeps an app's endpoints apart from those of a platform, whatever the app is called.
func AppOwner(app string) string { return "app:" + app }

// Wants reports whether the endpoint has asked for the type of event.
func (e *Endpoint) Wants(eventType string) bool {
	return slices.Contains(e.Events, eventType) || slices.Contains(e.Events, "*")
}

// CreateEndpoint adds an endpoint, unless its owner has too many.
func CreateEndpoint(endpoint *Endpoint) Op {
	return func(tx *kv.Tx) error {
		count, err := tx.Count(endpoints.Under(endpoint.Owner))
		if err == nil && count >= maxEndpointsPerOwner {
			return fault.New(fault.Conflict, "there are %d webhooks already; delete one first", count)
		}
		endpoints.Put(tx, endpoint, endpoint.Owner, endpoint.ID)
		tx.Invalidate(WebhooksChanged, endpoint.Owner)
		return err
	}
}

// SetEndpointDisabled disables one as of a time, or with the zero time enables it. One that was deleted stays so.
func SetEndpointDisabled(endpoint *Endpoint, at time.Time) Op {
	return func(tx *kv.Tx) error {
		stored, err := endpoints.Get(tx.View, endpoint.Owner, endpoint.ID)
		if stored == nil || stored.DisabledAt.IsZero() == at.IsZero() {
			return err
		}
		stored.DisabledAt = at
		endpoints.Put(tx, stored, endpoint.Owner, endpoint.ID)
		tx.Invalidate(WebhooksChanged, endpoint.Owner)
		return nil
	}
}

// DeleteEndpoint removes one, with its log and whatever was still to be sent.
func DeleteEndpoint(endpoint *Endpoint) Op {
	return func(tx *kv.Tx) error {
		endpoints.Delete(tx, endpoint.Owner, endpoint.ID)
		tx.Invalidate(WebhooksChanged, endpoint.Owner)
		tx.DeleteRange(deliveries.Under(endpoint.ID))
		tx.DeleteRange(outbox.Under(endpoint.ID))
		return nil
	}
}

// Endpoints lists an owner's, or with none everyone's.
func (s *Store) Endpoints(owner ...string) ([]Endpoint, error) {
	return kv.Read(s.DB, func(v kv.View) ([]Endpoint, error) { return endpoints.All(v, owner...) })
}

// Message is what is sent. Every delivery of it, replays included, has the same id and body.
type Message struct {
	ID   string        `json:"id"`
	Type string        `json:"type"`
	Body rawjson.Value `json:"body"`
}

// Delivery is one message on its way to one endpoint.
type Delivery struct {
	ID        string         `json:"id"`
	Message   Message        `json:"message"`
	State     ExecutionState `json:"state"`
	CreatedAt time.Time      `json:"created_at"`
	// DueAt is the next attempt of one that is pending, and the end of one that is not.
	DueAt time.Time `json:"due_at"`
	// Attempts holds the latest few of the AttemptCount that were made.
	AttemptCount int       `json:"attempt_count,omitzero"`
	Attempts     []Attempt `json:"attempts,omitzero"`
}

// NewDelivery is due at once.
func NewDelivery(message Message, now time.Time) Delivery {
	return Delivery{ID: ids.New(DeliveryPrefix, now), Message: message, State: Pending, CreatedAt: now, DueAt: now}
}

// Enqueue puts a message in the outbox of each endpoint that still exists. The message is made inside the
// write, so it can tell of what earlier operations in it have decided, or be left empty and not sent.
func Enqueue(to []*Endpoint, now time.Time, compose func() Message) Op {
	return func(tx *kv.Tx) error {
		message := compose()
		if message.ID == "" {
			return nil
		}
		for _, endpoint := range to {
			if err := SaveDelivery(endpoint, NewDelivery(message, now), time.Time{})(tx); err != nil {
				return err
			}
		}
		return nil
	}
}

// SaveDelivery stores a delivery, and moves it in the outbox from where it was due, if anywhere.
func SaveDelivery(endpoint *Endpoint, delivery Delivery, wasDue time.Time) Op {
	return func(tx *kv.Tx) error {
		if exists, err := tx.Has(endpoints.Key(endpoint.Owner, endpoint.ID)); !exists {
			return err
		}
		deliveries.Put(tx, &delivery, endpoint.ID, delivery.ID)
		if !wasDue.IsZero() {
			outbox.Remove(tx, endpoint.ID, kv.SortableTime(wasDue), delivery.ID)
		}
		if delivery.State == Pending {
			outbox.Add(tx, endpoint.ID, kv.SortableTime(delivery.DueAt), delivery.ID)
		} else {
			tx.Retain(classEvents, delivery.DueAt, deliveries.Key(endpoint.ID, delivery.ID))
		}
		return nil
	}
}

// OutboxQuery selects deliveries that are due.
type OutboxQuery struct {
	// From is no later than any due time. It spares the scan the rows that were deleted before it.
	From, Now time.Time
	Limit     int
	// Except holds the ids of those being sent.
	Except []string
}

// Outbox is the front of an endpoint's queue. Its times are zero where there is no such delivery.
type Outbox struct {
	Due []Delivery
	// First is the earliest due time of all, and Next that of the first delivery not returned or excepted.
	First, Next time.Time
}

// Outbox reads the deliveries that are due at an endpoint.
func (s *Store) Outbox(endpointID string, query OutboxQuery) (Outbox, error) {
	return kv.Read(s.DB, func(v kv.View) (front Outbox, err error) {
		err = v.Scan(outbox.Under(endpointID).From(kv.SortableTime(query.From)), func(key, _ []byte) error {
			parts := kv.Parts(key)
			due, id := kv.ParseTime(parts[1]), parts[2]
			if front.First.IsZero() {
				front.First = due
			}
			if slices.Contains(query.Except, id) {
				return nil
			}
			if len(front.Due) == query.Limit || due.After(query.Now) {
				front.Next = due
				return kv.ErrStop
			}
			delivery, err := deliveries.Get(v, endpointID, id)
			if delivery != nil {
				front.Due = append(front.Due, *delivery)
			}
			return err
		})
		return front, err
	})
}

// Delivery returns the record, or NOT_FOUND.
func (s *Store) Delivery(endpointID, id string) (*Delivery, error) {
	delivery, err := kv.Read(s.DB, func(v kv.View) (*Delivery, error) { return deliveries.Get(v, endpointID, id) })
	if delivery == nil && err == nil {
		return nil, NotFound("delivery", id)
	}
	return delivery, err
}

// Deliveries reads a page of an endpoint's log, of one state or of all.
func (s *Store) Deliveries(endpointID string, state ExecutionState, before string, limit int) (Log[Delivery], error) {
	return kv.Read(s.DB, func(v kv.View) (Log[Delivery], error) {
		return newestFirst(v, deliveries.Under(endpointID).Before(before), limit, func(id string) (*Delivery, error) {
			delivery, err := deliveries.Get(v, endpointID, id)
			if delivery == nil || !allows(state, delivery.State) {
				return nil, err
			}
			return delivery, nil
		})
	})
}
