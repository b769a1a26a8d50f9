package stream

import (
	"strings"
	"time"

	"caprun/actors/fanout"
	"caprun/actors/host"
	"caprun/actors/request"
	"caprun/internal/fault"
	"caprun/internal/limit"
	"caprun/internal/smallmap"
)

// maxProbed bounds the connections that are looked at when a user's slots are full.
const maxProbed = 100

// Slots holds one user's subscribers, on shared streams too, so that they can be limited and ended.
type Slots struct {
	Actor *host.Actor
	// byKey goes by app/capability, or by a name with no slash.
	byKey map[string]map[*fanout.Subscriber]struct{}
}

// Admit takes a slot for a subscription to a capability, or gives the 429 that refuses it.
func (s *Slots) Admit(req *request.InFlight) *fault.Error {
	target, most := req.Target, req.Target.Service.Limits.RealtimeConnections
	taken := s.Take(target.Ref, req.Subscription.Subscriber, most)
	s.Peek(req)
	if !taken {
		return fault.New(fault.RateLimited, "%s allows each user %d open streams; close one first", target.Ref, most).
			WithRetryAfter(time.Second)
	}
	return nil
}

// Peek sets the request's usage to that of the capability's slots.
func (s *Slots) Peek(req *request.InFlight) {
	most := req.Target.Service.Limits.RealtimeConnections
	req.Usage = limit.Usage{Limit: most, Remaining: max(0, most-len(s.byKey[req.Target.Ref])), Reset: s.Actor.Now()}
}

// Take counts a subscriber until it leaves, if there is room. A page that is reloaded opens its new stream at the
// moment that it closes the old one, so before refusing, it looks for connections that have just been closed.
func (s *Slots) Take(key string, subscriber *fanout.Subscriber, most int) (taken bool) {
	slots, probed := s.byKey[key], 0
	for other := range slots {
		if len(slots) < most || probed == maxProbed {
			break
		}
		probed++
		if other.Gone() {
			delete(slots, other)
		}
	}
	if len(slots) >= most {
		return false
	}
	smallmap.Put(&slots, subscriber, struct{}{})
	smallmap.Put(&s.byKey, key, slots)
	subscriber.OnLeave(s.Actor.Signal(func() {
		delete(s.byKey[key], subscriber)
		if len(s.byKey[key]) == 0 {
			delete(s.byKey, key)
		}
	}))
	return true
}

// EndApp ends the subscriptions to an app's capabilities.
func (s *Slots) EndApp(app string, reason fanout.Reason) { s.end(app+"/", reason) }

// EndAll ends every subscription.
func (s *Slots) EndAll(reason fanout.Reason) { s.end("", reason) }

func (s *Slots) end(keyPrefix string, reason fanout.Reason) {
	for key, slots := range s.byKey {
		if strings.HasPrefix(key, keyPrefix) {
			for subscriber := range slots {
				subscriber.End(reason)
			}
		}
	}
}
