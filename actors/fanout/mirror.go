package fanout

import "sync"

// mirrorBufferBytes holds two pulls. What leaves it can be pulled again.
const mirrorBufferBytes = 2 * maxPullBytes

// Mirrors are this node's copies of hubs that are on others.
type Mirrors struct {
	mu     sync.Mutex
	byLink map[string]*Hub
}

// Join starts the subscriber where its remote subscriber has joined. Pull reaches the node that has the hub.
func (m *Mirrors) Join(s *Subscriber, position Position, pull func(Pull) (Pulled, error)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	h := m.byLink[position.Link]
	if h == nil {
		h = New(position.Prefix, position.Cursor, mirrorBufferBytes, func(after uint64) ([]Event, error) {
			pulled, err := pull(Pull{Link: position.Link, After: after})
			return pulled.Events, err
		})
		if m.byLink == nil {
			m.byLink = map[string]*Hub{}
		}
		m.byLink[position.Link] = h
		defer func() { go m.follow(h, position, pull) }()
	}
	h.join(s, func() (uint64, string) { return position.Cursor, position.Gap })
}

// follow ends when the hub closes, or has no subscriber of this node's left.
func (m *Mirrors) follow(h *Hub, position Position, pull func(Pull) (Pulled, error)) {
	closed := &Moved
	for after, marked := position.Cursor, position.Cursor; ; {
		pulled, err := pull(Pull{Link: position.Link, After: after, Live: true})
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
	delete(m.byLink, position.Link)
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
