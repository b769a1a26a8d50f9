package actors

import (
	"cmp"
	"net/url"
	"strings"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/limit"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

const (
	// verdictWait is how long a subscriber waits to learn whether the provider refuses it. Some providers send no
	// headers until their first event, so after this the stream opens anyway.
	verdictWait = time.Second
	// maxProbed bounds the connections that are looked at when a user's slots are full.
	maxProbed = 100
	// hangUpTravel is ample for one node to tell another that a subscriber has left.
	hangUpTravel = 250 * time.Millisecond
)

// Subscription makes a Request a stream.
type Subscription struct {
	Subscriber  *fanout.Subscriber
	LastEventID string
	// Query goes to a realtime provider.
	Query url.Values
}

// Subscribe takes a request for a stream through the pipeline. Unless the Result has a Failure, the caller
// attaches the subscriber.
func (r *Runtime) Subscribe(request *Request) (*fanout.Subscriber, Result) {
	subscriber, result := r.subscribe(request)
	if r.peers != nil && result.Failure != nil && result.Failure.Code == fault.RateLimited {
		time.Sleep(hangUpTravel) // the connection that this one replaces may have been on another node
		return r.subscribe(request)
	}
	return subscriber, result
}

func (r *Runtime) subscribe(request *Request) (*fanout.Subscriber, Result) {
	subscriber := fanout.NewSubscriber(nil)
	request.Subscription.Subscriber = subscriber
	f := newFlight(request)
	if f.Refusal = cmp.Or(r.permit(f), f.Refusal); f.Refusal == nil {
		f.Refusal = f.checkSubscription()
	}
	result := r.fly(f)
	if result.Failure != nil {
		subscriber.Abandon()
	}
	return subscriber, result
}

func (f *flight) checkSubscription() *fault.Error {
	switch f.Target.Mode {
	case manifest.State:
		return f.checkInput()
	case manifest.Realtime:
		f.Wait = verdictWait
		if f.Target.Input == nil {
			return nil
		}
		f.Input = queryAsJSON(f.Subscription.Query, f.Target)
		return f.checkSchema()
	default:
		return fault.New(fault.InvalidParams, "the mode of %s is %s, and only realtime and state capabilities have streams", f.Target.Ref, f.Target.Mode)
	}
}

// queryAsJSON lets a schema check a query, by giving each value the type that the schema names for it.
func queryAsJSON(query url.Values, target *manifest.Target) rawjson.Value {
	object := []byte("{")
	for name, values := range query {
		isList, takesText := target.Input.QueryType(name)
		var typed []string
		for _, value := range values {
			if text := rawjson.Value(value); takesText || !text.IsValid() || !strings.ContainsRune("0tf", rune(text.Kind())) {
				value = string(rawjson.AppendString(nil, value))
			}
			typed = append(typed, strings.TrimSpace(value))
		}
		if isList {
			typed = []string{"[" + strings.Join(typed, ",") + "]"}
		}
		for _, value := range typed { // a repeated name stays repeated, for the schema to refuse
			object = append(append(append(rawjson.AppendString(object, name), ':'), value...), ',')
		}
	}
	return rawjson.Value(strings.TrimSuffix(string(object), ",") + "}")
}

func (u *user) subscribe(f *flight) {
	target, most := f.Target, f.Target.Service.Limits.RealtimeConnections
	open, free := u.takeSlot(target.Ref, f.Subscription.Subscriber, most)
	now := u.Clock.Now()
	f.Usage = limit.Usage{Limit: most, Remaining: max(0, most-open), Reset: now}
	switch {
	case !free:
		u.fail(f, fault.New(fault.RateLimited, "%s allows each user %d open streams; close one first", target.Ref, most).WithRetryAfter(time.Second))
	case target.Mode == manifest.Realtime:
		f.admitted = now
		u.resolve(f, (*user).read)
	case u.admit(f): // opening a state stream is also a read
		u.resolve(f, (*user).read)
	}
}

// takeSlot counts a subscriber until it leaves, if there is room. A page that is reloaded opens its new stream at
// the moment that it closes the old one, so before refusing, it looks for connections that have just been closed.
func (u *user) takeSlot(key string, subscriber *fanout.Subscriber, most int) (open int, free bool) {
	slots, probed := u.slots[key], 0
	for other := range slots {
		if probed++; len(slots) < most || probed > maxProbed {
			break
		}
		if other.Gone() {
			delete(slots, other)
		}
	}
	if len(slots) >= most {
		return len(slots), false
	}
	put(&slots, subscriber, struct{}{})
	put(&u.slots, key, slots)
	subscriber.OnLeave(u.signal(func() {
		if delete(u.slots[key], subscriber); len(u.slots[key]) == 0 {
			delete(u.slots, key)
		}
	}))
	return len(slots), true
}

// endSubscriptions ends the user's own subscribers to an app, on shared streams too.
func (u *user) endSubscriptions(app string, reason fanout.Reason) {
	for key := range u.slots {
		if strings.HasPrefix(key, app+"/") {
			u.endSlots(key, reason)
		}
	}
}

func (u *user) endSlots(key string, reason fanout.Reason) {
	for subscriber := range u.slots[key] {
		subscriber.End(reason)
	}
}
