package actors

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/internal/sse"
)

var gapEvent = []byte("gap")

// relay copies one provider connection into a hub, on a goroutine of its own: a message to the actor for each
// event would only add a queue. The actor reads its fields once run has returned.
type relay struct {
	call   ProviderCall
	hub    *fanout.Hub
	clock  clockwork.Clock
	cancel context.CancelCauseFunc
	// resumed says that an earlier connection came before this one.
	resumed bool

	// heard is when the last event came. It is nil while the relay waits for subscribers and not for the provider.
	heard           atomic.Pointer[time.Time]
	body            io.Reader
	opened          bool
	events, flushed int
}

// run calls opened exactly once, and returns why the connection ended.
func (r *relay) run(ctx context.Context, providers Providers, opened func(error)) (err error) {
	var once sync.Once
	defer once.Do(func() { opened(io.EOF) })
	body, err := providers.OpenStream(ctx, &r.call)
	if err == nil {
		defer body.Close()
		r.body, r.opened = body, true
		once.Do(func() { opened(nil) })
		err = r.copy()
	}
	if cause := context.Cause(ctx); cause != nil {
		return cause
	}
	return err
}

func (r *relay) copy() error {
	target := r.call.Target
	if r.resumed && r.call.LastEventID == "" { // with no id to resume from, nobody knows what was missed
		r.hub.Publish(gapEvent, fanout.GapData("provider_reconnected"))
	}
	reader := sse.NewReader(r, target.Service.Limits.MaxResponseBytes, r.call.LastEventID)
	defer r.hub.Notify()
	for {
		event, err := reader.Next()
		r.call.LastEventID = reader.LastID
		switch {
		case errors.Is(err, sse.ErrTooLarge):
			r.hub.Publish(gapEvent, fanout.GapData("event_too_large"))
		case err != nil:
			return fault.New(fault.UpstreamUnavailable, "the stream of %s ended", target.Ref)
		case event.Data == nil: // a bare heartbeat
		case string(event.Name) == "error" && saysAuthExpired(event.Data):
			return fault.New(fault.AuthExpired, "%s no longer accepts the user's token", target.Ref)
		case target.Output != nil && string(event.Name) == "data" && !r.fitsSchema(event.Data):
			r.hub.Publish(gapEvent, fanout.GapData("event_against_schema"))
		default:
			r.hub.Publish(event.Name, event.Data)
		}
		r.events++
	}
}

// Read writes out what has been published before it asks the provider for more. All the events that arrived
// together so leave together, and a provider that is faster than every subscriber is made to wait.
func (r *relay) Read(buffer []byte) (int, error) {
	heard := r.heard.Swap(nil)
	r.hub.Flush()
	if r.events > r.flushed {
		heard, r.flushed = new(r.clock.Now()), r.events
	}
	r.heard.Store(heard)
	return r.body.Read(buffer)
}

func (r *relay) fitsSchema(data []byte) bool {
	value, problem := rawjson.Parse(data, rawjson.Lenient)
	return problem == nil && r.call.Target.Output.Check(value) == nil
}

// saysAuthExpired takes the error envelope, or only its inner object.
func saysAuthExpired(data []byte) bool {
	var envelope struct {
		Code  fault.Code `json:"code"`
		Error struct {
			Code fault.Code `json:"code"`
		} `json:"error"`
	}
	return rawjson.Unmarshal(data, &envelope) == nil && (envelope.Code == fault.AuthExpired || envelope.Error.Code == fault.AuthExpired)
}
