package cluster

import (
	"fmt"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

func (n *Node) pingPeers() {
	for {
		for _, node := range n.Others() {
			if port, breaks := n.checkOn(node); port != nil {
				n.send(port, envelope{kind: ping, to: node, breaks: breaks})
			}
		}
		select {
		case <-n.ctx.Done():
			return
		case <-time.After(pingInterval):
		}
	}
}

// checkOn logs a peer that is silent for longer than a lease. A dead node would have left the list by then.
func (n *Node) checkOn(node string) (port *actor.PID, breaks int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := n.peers[node]
	switch {
	case p == nil:
		return nil, 0
	case p.answers():
		p.knownAt = time.Now()
		if p.missed {
			n.config.Log.Info("a node answers again", "address", p.port.Address)
		}
		p.missed = false
	case !p.missed && time.Since(p.knownAt) > leaseExpiry:
		p.missed = true
		n.config.Log.Error("a node is in etcd but does not answer, so requests for its shards fail", "address", p.port.Address)
	}
	return p.port, p.breaks
}

// awaitContact keeps a node that cannot talk to the others from staying, and holding shards that nobody can reach.
func (n *Node) awaitContact() error {
	for started := time.Now(); ; time.Sleep(pingInterval / 10) {
		var silent []string
		n.mu.RLock()
		for _, p := range n.peers {
			if !p.answers() {
				silent = append(silent, p.port.Address)
			}
		}
		inTouch := len(silent) < len(n.peers) || len(n.peers) == 0
		n.mu.RUnlock()
		if inTouch {
			return nil
		} else if time.Since(started) > leaseExpiry {
			return fmt.Errorf("no answer from the nodes at %s; "+
				"they and this one, at %s, must reach each other and agree on --cluster-plaintext",
				strings.Join(silent, ", "), n.system.Address())
		}
	}
}

// disconnected fails the requests that may have been lost with a connection. The connection to a leaving node is closed
// on purpose: it carries no more requests by then, and its answers can be sent twice.
func (n *Node) disconnected(address string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.peers {
		switch {
		case p.port.Address != address:
		case p.leaving:
			time.AfterFunc(pingInterval, func() { n.answerAgain(p) })
		default:
			p.heardAt, p.breaks = time.Time{}, p.breaks+1
			p.failWaiting()
		}
	}
}

func (n *Node) answerAgain(p *peer) {
	n.mu.RLock()
	answered := p.answered
	n.mu.RUnlock()
	for _, reply := range answered {
		n.send(p.port, reply)
	}
}

// dropDeparted forgets peers that are no longer members, unless they are leaving in good order and still answer.
func (n *Node) dropDeparted() {
	for _, node := range n.Others() {
		n.mu.RLock()
		p := n.peers[node]
		departed := p != nil && !n.isMember(node) && (!p.leaving || time.Since(p.heardAt) > leaseExpiry)
		n.mu.RUnlock()
		if departed {
			n.forget(node)
		}
	}
}

func (n *Node) forget(node string) {
	n.mu.Lock()
	p := n.peers[node]
	delete(n.peers, node)
	if p != nil {
		p.answered = nil
		p.failWaiting()
	}
	n.mu.Unlock()
	if p != nil {
		n.config.Log.Info("a node has left the cluster", "address", p.port.Address)
		n.host.NodeGone(node)
	}
}
