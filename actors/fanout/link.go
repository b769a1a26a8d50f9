package fanout

import (
	"sync"

	"caprun/internal/ids"
)

const maxPullBytes = 1 << 20

// Moved is why a subscription ends when its stream, or its user's actor, has gone to another node.
var Moved = Reason{Name: "moved", Message: "this stream has moved to another node; reconnect with Last-Event-ID"}

// Links are the hubs that other nodes follow. Each of those nodes pulls a hub's events once, into a mirror that
// writes to its subscribers. Here they have only remote subscribers, which keep the hub open and count against limits.
//
// A pull says what it has, so a lost answer loses no event, and a slow node makes nothing queue up.
type Links struct{ byID sync.Map }

// link is one node's interest in one hub. It lasts while that node has a remote subscriber there, under the hub's lock.
type link struct {
	id      string
	hub     *Hub
	remotes int
	// taken is the last event that the node is known to have.
	taken uint64
}

type remote struct {
	links    *Links
	node     string
	ended    func(Reason)
	position Position
}

// Position is where a remote subscriber has joined a hub. Its Link is empty if it has joined none.
type Position struct {
	Link, Prefix string
	Cursor       uint64
	Gap          string
}

// Remote makes a subscriber for one on another node. It is never attached. If it is ended, ended is called.
func (l *Links) Remote(node string, ended func(Reason)) *Subscriber {
	return &Subscriber{remote: &remote{links: l, node: node, ended: ended}}
}

// Position is where a remote subscriber has joined.
func (s *Subscriber) Position() Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remote.position
}

func (h *Hub) link(s *remote, cursor uint64, gap string) {
	shared := h.links[s.node]
	if shared == nil {
		shared = &link{id: ids.Random(""), hub: h, taken: cursor}
		if h.links == nil {
			h.links = map[string]*link{}
		}
		h.links[s.node] = shared
		s.links.byID.Store(shared.id, shared)
	}
	shared.remotes++
	s.position = Position{Link: shared.id, Prefix: h.prefix, Cursor: cursor, Gap: gap}
}

func (h *Hub) unlink(s *remote) {
	shared := h.links[s.node]
	shared.remotes--
	if shared.remotes == 0 {
		delete(h.links, s.node)
		s.links.byID.Delete(shared.id)
		h.progress.Broadcast()
	}
}

// Pull asks for the events after one.
type Pull struct {
	Link  string
	After uint64
	// Live waits for an event, or for the hub's next heartbeat. Without it, a pull is for a subscriber that is behind.
	Live bool
}

// Pulled is some of the events that were asked for, in order. Any between After and the first of them are lost.
type Pulled struct {
	Events []Event
	// Last is the hub's latest, and Closed says why none will follow these.
	Last   uint64
	Closed *Reason
}

// Pull answers one.
func (l *Links) Pull(pull Pull) (pulled Pulled, err error) {
	known, ok := l.byID.Load(pull.Link)
	if !ok {
		return Pulled{Closed: &Moved}, nil
	}
	h := known.(*link).hub
	buffer, closed := h.await(known.(*link), pull)
	events, complete := buffer.after(pull.After)
	if !complete && h.archive != nil {
		events, err = h.archive(pull.After)
	}
	if !complete && len(events) == 0 {
		events = buffer.events
	}
	count := 0
	for bytes := 0; count < len(events) && bytes < maxPullBytes; count++ {
		bytes += len(events[count].Frame) + eventOverheadBytes
	}
	pulled.Events, pulled.Last = events[:count], buffer.last
	if count == 0 || events[count-1].Seq >= buffer.last {
		pulled.Closed = closed
	}
	return pulled, err
}

func (h *Hub) await(l *link, pull Pull) (buffer view, closed *Reason) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if pull.Live {
		l.taken = pull.After
		h.progress.Broadcast()
	}
	for beats := h.beats; pull.Live && h.last <= pull.After && h.beats == beats && h.closed == nil && l.remotes > 0; {
		h.progress.Wait()
	}
	if l.remotes == 0 {
		return h.view(), &Moved
	}
	return h.view(), h.closed
}
