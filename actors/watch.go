package actors

import (
	"hash/maphash"

	"caprun/internal/rawjson"
)

var (
	dataEvent  = []byte("data")
	changeSeed = maphash.MakeSeed()
)

// watch joins a flight's subscriber to the snapshot's stream, which starts it with the latest answer.
func (o *owner) watch(s *snapshot, f *flight) {
	if f.Subscription == nil {
		return
	}
	if s.stream == nil {
		s.stream, s.published = o.openStream(s.key, newHub()), 0
		if s.stream.snapshot = s; s.answer != nil {
			s.publish(s.answer.Body)
		}
	}
	s.stream.join(f.Subscription, 1)
}

// publish sends an answer to the snapshot's subscribers if its data differs from the last. Metadata, such as a
// time of fetching, is no change.
func (s *snapshot) publish(body rawjson.Value) {
	if s.stream == nil {
		return
	}
	if digest := maphash.Bytes(changeSeed, rawjson.AppendCanonical(nil, rawjson.Member(body, "data"))); digest != s.published {
		s.published = digest
		s.stream.hub.Publish(dataEvent, body)
		s.stream.hub.Notify()
	}
}
