package actors

import (
	"time"

	"caprun/actors/fanout"
	"caprun/internal/ids"
)

const (
	// A stream outlives its last subscriber by lingerTime, so that one who reconnects misses nothing.
	lingerTime      = 3 * time.Second
	heartbeatPeriod = 15 * time.Second
	// An event can be resumed from for at least resumeTime, unless streamBufferBytes of newer ones push it out.
	resumeTime        = time.Minute
	streamBufferBytes = 4 << 20
)

// stream is a hub, for as long as it has subscribers. Its events come from an upstream, a snapshot or the feed.
type stream struct {
	owner *owner
	key   string
	hub   *fanout.Hub
	// upstream or snapshot is set, unless this is the feed.
	upstream *upstream
	snapshot *snapshot

	heartbeat, linger *timer
	// marked is what was the latest event at markedAt.
	marked   uint64
	markedAt time.Time
	ended    bool
}

// newHub has ids that no other hub has had, so one from before a restart is never mistaken for its own.
func newHub() *fanout.Hub { return fanout.New(ids.Random("")[:12]+"-", 0, streamBufferBytes, nil) }

func (o *owner) openStream(key string, hub *fanout.Hub) *stream {
	s := &stream{owner: o, key: key, hub: hub, markedAt: o.Clock.Now()}
	put(&o.streams, key, s)
	s.heartbeat = o.later(heartbeatPeriod, s.beat)
	return s
}

func (s *stream) beat() {
	s.hub.Heartbeat()
	if now := s.owner.Clock.Now(); now.Sub(s.markedAt) >= resumeTime {
		s.marked, s.markedAt = s.hub.Forget(s.marked), now
	}
	s.heartbeat = s.owner.later(heartbeatPeriod, s.beat)
}

func (s *stream) join(subscription *Subscription, repeat int) {
	s.linger.stop()
	s.hub.Join(subscription.Subscriber, subscription.LastEventID, repeat)
	subscription.Subscriber.OnLeave(s.owner.signal(s.left))
}

func (s *stream) left() {
	if !s.ended && s.hub.Deserted() {
		s.linger.stop()
		s.linger = s.owner.later(lingerTime, func() { s.end(fanout.HungUp) })
	}
}

func (s *stream) end(reason fanout.Reason) {
	if s.ended {
		return
	}
	s.ended = true
	s.heartbeat.stop()
	s.linger.stop()
	delete(s.owner.streams, s.key)
	if s.upstream != nil {
		s.upstream.stop(reason)
	}
	if s.snapshot != nil {
		s.snapshot.stream, s.snapshot.lastRead = nil, s.owner.Clock.Now()
	}
	s.hub.Close(reason)
}
