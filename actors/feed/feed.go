// Package feed is a user's durable list of events, and the stream of them.
package feed

import (
	"time"

	"caprun/actors/fanout"
	"caprun/actors/host"
	"caprun/actors/outbox"
	"caprun/actors/request"
	"caprun/actors/stream"
	"caprun/internal/fault"
	"caprun/storage"
)

const (
	maxSubscribers = 100
	// bufferBytes can be small, since what leaves the buffer is still in the store.
	bufferBytes = 64 << 10
	pageSize    = 256
	// slotKey has no slash, so it is no capability's.
	slotKey = "feed"
)

// Feed is one user's.
type Feed struct {
	Writer  *outbox.Writer
	Streams *stream.Set
	Slots   *stream.Slots
	// Head is the number of the latest event.
	Head uint64

	// stream is nil while there are no subscribers.
	stream *stream.Stream
}

// Follow is the message that subscribes to a feed.
type Follow struct{ request.Subscription }

// Follow adds a subscriber, and answers the call.
func (f *Feed) Follow(call *host.Call, subscription request.Subscription) {
	if !f.Slots.Take(slotKey, subscription.Subscriber, maxSubscribers) {
		call.Answer(fault.New(fault.RateLimited, "a user may have %d streams of their feed open", maxSubscribers).
			WithRetryAfter(time.Second))
		return
	}
	if f.stream == nil {
		hub := fanout.New(f.prefix(), f.Head, bufferBytes, f.readArchive)
		f.stream = f.Streams.Open(hub, func(fanout.Reason) { f.stream = nil })
	}
	f.stream.Join(&subscription, 0)
	call.Answer(host.Done{})
}

func (f *Feed) prefix() string { return storage.EventPrefix(f.Writer.Actor.ID()) }

// readArchive runs on a subscriber's goroutine.
func (f *Feed) readArchive(after uint64) (encoded []fanout.Event, err error) {
	page, err := f.Writer.Store.Feed(f.Writer.Actor.ID(), after, pageSize)
	for i := range page.Events {
		encoded = append(encoded, encode(f.prefix(), &page.Events[i]))
	}
	return encoded, err
}

// Publish takes an event that is durable. Writes are acknowledged in order, so only one that another node has
// stored can come late, and by then subscribers have had it from the store.
func (f *Feed) Publish(event *storage.Event) {
	if event.Seq <= f.Head {
		return
	}
	f.Head = event.Seq
	if f.stream != nil {
		f.stream.Hub.Add(encode(f.prefix(), event))
		f.stream.Hub.Notify()
	}
}

// CatchUp publishes the events that another node has stored, and then continues.
func (f *Feed) CatchUp(then func(error)) {
	var page storage.FeedPage
	head := f.Head
	f.Writer.Actor.Async(func() (err error) {
		page, err = f.Writer.Store.Feed(f.Writer.Actor.ID(), head, pageSize)
		return err
	}, func(err error) {
		for i := range page.Events {
			f.Publish(&page.Events[i])
		}
		then(err)
	})
}
