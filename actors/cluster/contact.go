package cluster

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// keepInTouch sends the peer's pings, until it is forgotten or the node has closed.
func (p *peer) keepInTouch() {
	if p.current {
		go p.sendBatches()
	}
	ticks := time.Tick(pingInterval)
	for known := p.check(); known; {
		select {
		case <-ticks:
			known = p.check()
		case <-p.node.closed.Done():
			p.drop()
			return
		}
	}
}

// check pings the peer, and fails the requests that are late. It logs a silence that is longer than a lease, since a
// dead node would have left the list by then.
func (p *peer) check() (known bool) {
	now, log := time.Now(), p.node.config.Log
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.forgotten:
		return false
	case p.answersAt(now):
		p.knownAt = now
		if p.missed {
			log.Info("a node answers again", "address", p.port.Address)
		}
		p.missed = false
	case !p.missed && now.Sub(p.knownAt) > leaseExpiry:
		p.missed = true
		log.Error("a node is in etcd but does not answer, so requests for its shards fail", "address", p.port.Address)
	}
	for number, w := range p.waiting {
		if now.After(w.deadline) {
			p.end(number, 0, nil)
		}
	}
	p.post(envelope{kind: ping, breaks: p.breaks})
	p.outbox.sendNow() // the turn may have been lost with a connection
	if p.link != nil && now.Sub(p.knownAt) > linkTimeout && now.Sub(p.link.openedAt) > linkTimeout {
		p.link.close()
	}
	return true
}

func (n *Node) allPeers() []*peer {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return slices.Collect(maps.Values(n.peers))
}

// peerState is a copy of what a peer's lock guards.
type peerState struct {
	answers, leaving, forgotten bool
	silence                     time.Duration
}

func (p *peer) state() peerState {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	return peerState{answers: p.answersAt(now), leaving: p.leaving, forgotten: p.forgotten, silence: now.Sub(p.heardAt)}
}

// Leaving reports whether another node has given up its shards, and is only finishing its work.
func (n *Node) Leaving(node string) bool {
	p := n.peer(node)
	return p != nil && p.state().leaving
}

// awaitContact keeps a node that cannot talk to the others from staying, and holding shards that nobody can reach.
func (n *Node) awaitContact() error {
	for started := time.Now(); ; time.Sleep(pingInterval / 10) {
		var silent []string
		peers := n.allPeers()
		for _, p := range peers {
			if !p.state().answers {
				silent = append(silent, p.port.Address)
			}
		}
		if len(silent) < len(peers) || len(peers) == 0 {
			return nil
		} else if time.Since(started) > leaseExpiry {
			return fmt.Errorf("no answer from the nodes at %s; "+
				"they and this one, at %s, must reach each other and agree on --cluster-plaintext",
				strings.Join(silent, ", "), n.system.Address())
		}
	}
}

// disconnected fails the requests that may have been lost with a connection. Proto.Actor closes its connection to a
// leaving node on purpose: that carries no more requests by then, and its answers can be sent twice.
func (p *peer) disconnected() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.leaving && !p.current {
		time.AfterFunc(pingInterval, p.answerAgain)
		return
	}
	p.link, p.breaks = nil, p.breaks+1
	p.outbox.empty()
	if !p.leaving { // one that is may have closed, with its last answers still to be read here
		p.heardAt = time.Time{}
		p.failWaiting()
	}
}

func (p *peer) answerAgain() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, reply := range p.answered {
		p.post(reply)
	}
}

// dropDeparted forgets peers that are no longer members, unless they are leaving in good order and still answer.
func (n *Node) dropDeparted() {
	for _, p := range n.allPeers() {
		if state := p.state(); !n.isMember(p.id) && (!state.leaving || state.silence > leaseExpiry) {
			n.forget(p)
		}
	}
}

func (n *Node) forget(p *peer) {
	n.mu.Lock()
	known := n.peers[p.id] == p
	if known {
		delete(n.peers, p.id)
	}
	n.mu.Unlock()
	if known {
		p.drop()
		n.config.Log.Info("a node has left the cluster", "address", p.port.Address)
		n.host.NodeGone(p.id)
	}
}

// drop sends what is left for the peer, and stops waiting for it.
func (p *peer) drop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.outbox.sendNow()
	time.AfterFunc(leaveTimeout, p.link.close) // it may have stopped reading
	p.forgotten, p.answered = true, nil
	p.failWaiting()
}
