package snapshot

import (
	"hash/maphash"

	"caprun/actors/fanout"
	"caprun/actors/request"
	"caprun/actors/stream"
	"caprun/internal/rawjson"
)

var (
	dataEvent  = []byte("data")
	changeSeed = maphash.MakeSeed()
)

// watch joins a request's subscriber to the snapshot's stream, which starts it with the latest answer.
func (c *Cache) watch(s *snapshot, req *request.InFlight) {
	if req.Subscription == nil {
		return
	}
	if s.stream == nil {
		s.stream, s.published = c.Streams.Open(stream.NewHub(), s.streamEnded), 0
		if s.answer != nil {
			s.publish(s.answer.Body)
		}
	}
	s.stream.Join(req.Subscription, 1)
}

func (s *snapshot) streamEnded(fanout.Reason) { s.stream, s.lastRead = nil, s.cache.actor().Now() }

// publish sends an answer to the snapshot's subscribers if its data differs from the last. Metadata, such as a
// time of fetching, is no change.
func (s *snapshot) publish(body rawjson.Value) {
	if s.stream == nil {
		return
	}
	if digest := maphash.Bytes(changeSeed, rawjson.AppendCanonical(nil, rawjson.Member(body, "data"))); digest != s.published {
		s.published = digest
		s.stream.Hub.Publish(dataEvent, body)
		s.stream.Hub.Notify()
	}
}
