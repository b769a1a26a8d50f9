package fanout

import "sync"

// mirrorBufferBytes holds two pulls. What leaves it can be pulled again.
const mirrorBufferBytes = 2 * maxPullBytes

// Mirrors are this node's copies of hubs that are on others.
type Mirrors struct {
	mu     sync.Mutex
	byLink map[string]*Hub
}

// Join starts the subscriber where its stand-in has a seat. Pull reaches the node that has the hub.
func (m *Mirrors) Join(s *Subscriber, seat Seat, pull func(Pull) (Pulled, error)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	h := m.byLink[seat.Link]
	if h == nil {
		h = New(seat.Prefix, seat.Cursor, mirrorBufferBytes, func(after uint64) ([]Event, error) {
			pulled, err := pull(Pull{Link: seat.Link, After: after})
			return pulled.Events, err
		})
		if m.byLink == nil {
			m.byLink = map[string]*Hub{}
		}
		m.byLink[seat.Link] = h
		defer func() { go m.follow(h, seat, pull) }()
	}
	h.join(s, func() (uint64, string) { return seat.Cursor, seat.Gap })
}

// follow ends when the hub closes, or has no stand-in of this node's left.
func (m *Mirrors) follow(h *Hub, seat Seat, pull func(Pull) (Pulled, error)) {
	closed := &Moved
	for after, marked := seat.Cursor, seat.Cursor; ; {
		pulled, err := pull(Pull{Link: seat.Link, After: after, Live: true})
		if err != nil {
			break
		}
		for _, event := range pulled.Events {
			h.Add(event)
			after = event.Seq
		}
		if pulled.Closed != nil {
			closed = pulled.Closed
			break
		}
		if len(pulled.Events) == 0 {
			after, marked = max(after, pulled.Last), h.Forget(marked)
			h.skipTo(after)
			h.Heartbeat()
		}
		h.Flush()
	}
	m.mu.Lock()
	delete(m.byLink, seat.Link)
	m.mu.Unlock()
	h.Close(*closed)
}

// skipTo passes over events that nobody has any more. Subscribers learn of the gap from the archive.
func (h *Hub) skipTo(last uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if last > h.last {
		h.events, h.bytes, h.last = nil, 0, last
	}
}
