package actors

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"caprun/internal/backoff"
	"caprun/internal/fault"
	"caprun/internal/health"
	"caprun/storage"
)

const (
	maxSendingPerEndpoint = 8
	deliveryLifetime      = 72 * time.Hour
	maxLoggedAttempts     = 10
)

var deliveryBackoff = backoff.Policy{Base: time.Second, Max: time.Hour}

// outageStatuses say that the endpoint is down, where any other failure may be about one message. Zero is no answer.
var outageStatuses = []int{0, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}

// courier is the actor of one webhook endpoint. Each has its own, so that a dead one delays no other. The queue
// is the stored outbox: only what is being sent is in memory.
type courier struct {
	cell
	sending []string
	health  health.Tracker
	timer   *timer

	// earliest is no later than any due time in the outbox, and nil if that is empty.
	earliest          *time.Time
	reading, outdated bool
}

// deliveryDue says that the outbox has a new delivery, or that the endpoint is gone.
type deliveryDue struct{ At time.Time }

func newCourier() *courier {
	c := &courier{earliest: new(time.Time)}
	c.behavior = c
	return c
}

func (c *courier) load() (func(), error) { return c.pump, nil }

func (c *courier) handle(request *call) {
	switch message := request.request.(type) {
	case deliveryDue:
		c.expect(message.At)
		c.pump()
		request.answer(done{})
	case resign:
		c.timer.stop()
	case drain, manifestChanged:
	default:
		panic(fmt.Sprintf("a courier cannot handle %T", message))
	}
}

func (c *courier) expect(due time.Time) {
	if !due.IsZero() && (c.earliest == nil || due.Before(*c.earliest)) {
		c.earliest = &due
	}
}

// pump reads as many due deliveries as there is room for, and sends them.
func (c *courier) pump() {
	if c.outdated = c.reading; c.reading {
		return
	}
	c.timer.stop()
	endpoint, room := c.webhooks.find(c.identity), maxSendingPerEndpoint-len(c.sending)
	if endpoint == nil || room == 0 || c.earliest == nil || c.Draining() {
		return
	}
	query := storage.OutboxQuery{From: *c.earliest, Now: c.Clock.Now(), Limit: room, Except: slices.Clone(c.sending)}
	c.reading, c.earliest = true, nil
	var front storage.Outbox
	c.async(func() (err error) {
		front, err = c.Store.Outbox(c.identity, query)
		return err
	}, func(err error) {
		c.reading = false
		next := c.sendAll(cmp.Or(c.webhooks.find(c.identity), endpoint), front) // it may have been disabled or enabled since
		if c.expect(front.First); err != nil {
			c.logFailure(err)
			c.earliest, next = new(time.Time), query.Now.Add(rewritePause)
		}
		if c.outdated {
			c.pump()
		} else if !next.IsZero() && len(c.sending) < maxSendingPerEndpoint {
			c.timer = c.after(next.Sub(c.Clock.Now()), c.pump)
		}
	})
}

// sendAll returns when to look at the outbox again. While the endpoint is down only probes go, so that a long
// queue for a dead URL is no flood.
func (c *courier) sendAll(endpoint *storage.Endpoint, front storage.Outbox) (next time.Time) {
	now := c.Clock.Now()
	for _, delivery := range front.Due {
		wait, disabled := c.health.Permit(now, deliveryBackoff), !endpoint.DisabledAt.IsZero()
		switch {
		case wait == 0 && !disabled:
			c.deliver(endpoint, delivery)
		case disabled || now.Sub(delivery.CreatedAt) >= deliveryLifetime:
			c.sending = append(c.sending, delivery.ID)
			c.settle(endpoint, delivery, storage.Failed, now)
		default:
			return now.Add(wait)
		}
	}
	return front.Next
}

func (c *courier) deliver(endpoint *storage.Endpoint, delivery storage.Delivery) {
	c.sending = append(c.sending, delivery.ID)
	attempt := storage.Attempt{StartedAt: c.Clock.Now()}
	c.async(func() (err error) {
		attempt.Status, err = c.Providers.Deliver(endpoint, delivery.Message, attempt.StartedAt)
		return err
	}, func(err error) {
		now, state := c.Clock.Now(), storage.Succeeded
		attempt.DurationMicros = now.Sub(attempt.StartedAt).Microseconds()
		delivery.AttemptCount++
		if slices.Contains(outageStatuses, attempt.Status) {
			c.health.Failed(now, delivery.ID, deliveryBackoff)
		} else {
			c.health.Succeeded()
		}
		if err != nil {
			attempt.Error, state = c.explain(err), storage.Failed
			if attempt.Status != http.StatusGone && now.Sub(delivery.CreatedAt) < deliveryLifetime {
				state, now = storage.Pending, now.Add(retryDelay(delivery.AttemptCount, attempt.Error))
			}
		}
		c.Metrics.Deliveries.WithLabelValues(string(state)).Inc()
		delivery.Attempts = append(delivery.Attempts[max(0, len(delivery.Attempts)+1-maxLoggedAttempts):], attempt)
		if attempt.Status != http.StatusGone {
			c.settle(endpoint, delivery, state, now)
			return
		}
		// By the Standard Webhooks scheme, this is how a receiver asks for no more.
		c.Log.Warn("a webhook endpoint answered 410 and is disabled", "endpoint", endpoint.ID, "owner", endpoint.Owner)
		c.settle(endpoint, delivery, state, now, storage.SetEndpointDisabled(endpoint, now))
	})
}

func retryDelay(attempts int, failure *fault.Error) time.Duration {
	asked, _ := failure.Delay()
	return max(deliveryBackoff.Delay(attempts), min(asked, deliveryBackoff.Max))
}

func (c *courier) settle(
	endpoint *storage.Endpoint, delivery storage.Delivery, state storage.ExecutionState, at time.Time, also ...storage.Op,
) {
	wasDue := delivery.DueAt
	delivery.State, delivery.DueAt = state, at
	c.save(delivery, append(also, storage.SaveDelivery(endpoint, delivery, wasDue)))
}

// save tries until the store takes it, or the delivery would be due again at once. If the courier stops first, it is
// sent again, which "at least once" allows.
func (c *courier) save(delivery storage.Delivery, ops []storage.Op) {
	c.write(func(err error) {
		if c.logFailure(err); err == nil {
			c.sending = slices.DeleteFunc(c.sending, func(id string) bool { return id == delivery.ID })
			c.expect(delivery.DueAt)
			c.pump()
		} else if !c.Draining() {
			c.later(rewritePause, func() { c.save(delivery, ops) })
		}
	}, ops...)
}
