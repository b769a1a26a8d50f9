package actors

import (
	"slices"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/internal/sse"
	"caprun/storage"
)

const (
	maxFeedSubscribers = 100
	// feedBufferBytes can be small, since what leaves the buffer is still in the store.
	feedBufferBytes = 64 << 10
	archivePage     = 256
	// feedKey has no slash, so it is no capability's.
	feedKey = "feed"
)

// FeedEvent is an event as clients get it.
type FeedEvent struct {
	ID         string        `json:"id"`
	Type       string        `json:"type"`
	CreatedAt  rawjson.Time  `json:"created_at"`
	App        string        `json:"app_id,omitzero"`
	Capability string        `json:"capability,omitzero"`
	Placement  []string      `json:"placement,omitzero"`
	Action     string        `json:"action,omitzero"`
	Timestamp  rawjson.Time  `json:"timestamp,omitzero"`
	Data       rawjson.Value `json:"data"`
}

// ViewEvent takes the user's storage.EventPrefix.
func ViewEvent(prefix string, e *storage.Event) FeedEvent {
	return FeedEvent{
		ID: fanout.ID(prefix, e.Seq), Type: e.Type, CreatedAt: rawjson.Time(e.CreatedAt), App: e.App, Capability: e.Capability,
		Placement: e.Placements, Action: e.Action, Timestamp: rawjson.Time(e.Timestamp), Data: e.Data,
	}
}

func encodeEvent(prefix string, e *storage.Event) fanout.Event {
	view := ViewEvent(prefix, e)
	return fanout.Event{Seq: e.Seq, Type: e.Type, App: e.App, Capability: e.Capability, Placements: e.Placements, Frame: sse.Append(nil, view.ID, e.Type, rawjson.MustMarshal(view))}
}

// FeedFilter selects events of any of the types, in any of the placements. An empty list selects all.
type FeedFilter struct{ Types, Placements []string }

// Allows applies it.
func (f FeedFilter) Allows(eventType string, placements []string) bool {
	return (len(f.Types) == 0 || slices.Contains(f.Types, eventType)) &&
		(len(f.Placements) == 0 || slices.ContainsFunc(placements, func(p string) bool { return slices.Contains(f.Placements, p) }))
}

type followFeed struct{ Subscription }

// FollowFeed subscribes to a user's feed. The caller attaches the subscriber.
func (r *Runtime) FollowFeed(access Access, lastEventID string, filter FeedFilter) (*fanout.Subscriber, error) {
	subscriber := fanout.NewSubscriber(func(e *fanout.Event) bool {
		return filter.Allows(e.Type, e.Placements) && r.Reach(access, e.App, e.Capability) == nil
	})
	if _, err := ask[done](r.directory, access.UserID, followFeed{Subscription{Subscriber: subscriber, LastEventID: lastEventID}}); err != nil {
		subscriber.Abandon()
		return nil, err
	}
	return subscriber, nil
}

func (u *user) followFeed(c *call, subscription Subscription) {
	if _, free := u.takeSlot(feedKey, subscription.Subscriber, maxFeedSubscribers); !free {
		c.answer(fault.New(fault.RateLimited, "a user may have %d streams of their feed open", maxFeedSubscribers).WithRetryAfter(time.Second))
		return
	}
	feed := u.streams[feedKey]
	if feed == nil {
		prefix, store, userID := storage.EventPrefix(u.identity), u.Store, u.identity
		feed = u.openStream(feedKey, fanout.New(prefix, u.feedHead, feedBufferBytes, func(after uint64) (encoded []fanout.Event, err error) {
			page, err := store.Feed(userID, after, archivePage)
			for i := range page.Events {
				encoded = append(encoded, encodeEvent(prefix, &page.Events[i]))
			}
			return encoded, err
		}))
	}
	feed.join(&subscription, 0)
	c.answer(done{})
}

// publish takes an event that is durable. Writes are acknowledged in order, so only one that another node has
// stored can come late, and by then subscribers have had it from the store.
func (u *user) publish(event *storage.Event) {
	if event.Seq <= u.feedHead {
		return
	}
	u.feedHead = event.Seq
	if feed := u.streams[feedKey]; feed != nil {
		feed.hub.Add(encodeEvent(storage.EventPrefix(u.identity), event))
		feed.hub.Notify()
	}
}
