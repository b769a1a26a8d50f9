package edge

import (
	"context"
	"maps"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/valyala/bytebufferpool"
	"github.com/valyala/fasthttp"

	"caprun/actors/fanout"
	"caprun/actors/stream"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/manifest"
)

// closeGrace is how long a shutdown lets subscribers read why their streams ended.
const closeGrace = time.Second

var keyEnded = fanout.Reason{Name: "key_ended", Message: "the key was revoked or has expired"}

// sink is a parked connection: it has no goroutine and no buffer until something is written to it.
type sink struct {
	edge       *Edge
	conn       *connection
	subscriber *fanout.Subscriber
	// chunked is false for HTTP/1.0, which a default nginx speaks to what it proxies.
	chunked bool
	failure error

	keyHash apikey.Hash
	// target is nil for the feed.
	target                  *manifest.Target
	platformID, assistantID string
	expiry                  clockwork.Timer
}

// sinks holds the open ones, for a revocation or a shutdown to find.
type sinks struct {
	mu   sync.Mutex
	open map[*sink]struct{}
}

func (s *sinks) all() []*sink {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.open))
}

// stream answers with an event stream, and hands the connection to the subscriber.
func (x *exchange) stream(subscriber *fanout.Subscriber, target *manifest.Target) {
	ctx, c := x.ctx, &x.caller
	s := &sink{
		edge: x.edge, conn: ctx.Conn().(*connection), subscriber: subscriber, chunked: ctx.Request.Header.IsHTTP11(),
		keyHash: x.keyHash, target: target, platformID: c.platformID, assistantID: c.assistantID,
	}
	x.setHeader(fasthttp.HeaderCacheControl, "no-cache, no-transform")
	x.setHeader("X-Accel-Buffering", "no")
	ctx.SetContentType("text/event-stream; charset=utf-8")
	if ctx.SetConnectionClose(); s.chunked {
		ctx.Response.Header.SetContentLength(-1)
	}
	// fasthttp closes user values when it is done with a request, whether or not the hijack took place.
	handover := &handover{subscriber: subscriber}
	ctx.SetUserValue(handover, handover)
	ctx.HijackSetNoResponse(true)
	expires := c.expiresAt
	ctx.Hijack(func(net.Conn) {
		handover.done = true
		s.park(ctx.Response.Header.Header(), expires)
	})
}

type handover struct {
	subscriber *fanout.Subscriber
	done       bool
}

func (h *handover) Close() error {
	if !h.done {
		h.subscriber.Abandon()
	}
	return nil
}

func (s *sink) park(head []byte, expires time.Time) {
	e := s.edge
	s.conn.park()
	s.conn.socket.Unblock()
	s.subscriber.Assign(s)
	if _, s.failure = s.conn.Write(head); s.failure == nil {
		s.failure = s.conn.socket.Watch(s.hungUp)
	}
	if !expires.IsZero() {
		s.expiry = e.Clock.AfterFunc(e.Clock.Until(expires), func() { s.subscriber.End(keyEnded) })
	}
	e.sinks.mu.Lock()
	e.sinks.open[s] = struct{}{}
	e.sinks.mu.Unlock()
	e.Metrics.Subscribers.Inc()
	s.recheck() // its key may have been revoked before it could be found here
	go s.subscriber.Attach()
}

func (s *sink) hungUp() {
	s.subscriber.End(fanout.HungUp)
	s.conn.socket.Shutdown()
}

func (s *sink) recheck() {
	switch current, err := s.edge.keyring.find(s.edge.Store, s.keyHash); {
	case s.edge.Draining():
		s.subscriber.End(stream.ShuttingDown)
	case err != nil:
		s.subscriber.End(fanout.Failed(fault.From(err)))
	case current.keyID == "":
		s.subscriber.End(keyEnded)
	case s.target != nil:
		if refusal := s.edge.Tenants.Permit(current.access(), s.target, 0, 0); refusal != nil {
			s.subscriber.End(fanout.Failed(refusal))
		}
	}
}

// Send implements fanout.Sink.
func (s *sink) Send(batch []byte) bool {
	if s.failure != nil || len(batch) == 0 {
		return s.failure == nil
	}
	if s.chunked {
		chunk := bytebufferpool.Get()
		defer bytebufferpool.Put(chunk)
		chunk.B = append(append(append(strconv.AppendInt(chunk.B, int64(len(batch)), 16), "\r\n"...), batch...), "\r\n"...)
		batch = chunk.B
	}
	_, s.failure = s.conn.Write(batch)
	return s.failure == nil && !s.conn.socket.Backlogged()
}

// Drain implements fanout.Sink.
func (s *sink) Drain(timeout time.Duration) error {
	if s.failure != nil {
		return s.failure
	}
	return s.conn.socket.Drain(timeout)
}

// Gone implements fanout.Sink.
func (s *sink) Gone() bool { return !s.conn.socket.QuietNow() }

// Close implements fanout.Sink.
func (s *sink) Close(reason fanout.Reason) {
	e := s.edge
	if s.chunked && reason != fanout.HungUp {
		_, _ = s.conn.Write([]byte("0\r\n\r\n")) // the connection closes either way
	}
	if s.expiry != nil {
		s.expiry.Stop()
	}
	_ = s.conn.Conn.Close()
	e.Metrics.Subscribers.Dec()
	e.Metrics.StreamsEnded.WithLabelValues(reason.Name).Inc()
	e.sinks.mu.Lock()
	delete(e.sinks.open, s)
	e.sinks.mu.Unlock()
}

func (s *sinks) closeAll(ctx context.Context) {
	for _, open := range s.all() {
		open.subscriber.End(stream.ShuttingDown)
	}
	for deadline := time.Now().Add(closeGrace); len(s.all()) > 0 && ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			for _, open := range s.all() {
				open.hungUp()
			}
		}
	}
}
