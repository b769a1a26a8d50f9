package cluster

import (
	"fmt"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

func (n *Node) greetPeers() {
	for {
		for _, node := range n.Others() {
			if port, breaks := n.checkOn(node); port != nil {
				n.send(port, envelope{kind: greeting, to: node, breaks: breaks})
			}
		}
		select {
		case <-n.ctx.Done():
			return
		case <-time.After(greetingInterval):
		}
	}
}

// checkOn logs a silence that has outlasted a lease, and so is not that of a node which has died.
func (n *Node) checkOn(node string) (port *actor.PID, breaks int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := n.peers[node]
	switch {
	case p == nil:
		return nil, 0
	case p.answers():
		if p.knownAt = time.Now(); p.missed {
			n.config.Log.Info("a node answers again", "address", p.port.Address)
		}
		p.missed = false
	case !p.missed && time.Since(p.knownAt) > leaseOutlasted:
		p.missed = true
		n.config.Log.Error("a node is in etcd but does not answer, so requests for its shards fail", "address", p.port.Address)
	}
	return p.port, p.breaks
}

// awaitContact keeps a node that cannot talk to the others from staying, and holding shards that nobody can reach.
func (n *Node) awaitContact() error {
	for started := time.Now(); ; time.Sleep(greetingInterval / 10) {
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
		} else if time.Since(started) > leaseOutlasted {
			return fmt.Errorf("no answer from the nodes at %s; they and this one, at %s, must reach each other and agree on --cluster-plaintext",
				strings.Join(silent, ", "), n.system.Address())
		}
	}
}

// disconnected fails what may have been lost with a connection. That to a node which is leaving is closed on
// purpose: it carries no more requests by then, and its answers can be sent twice.
func (n *Node) disconnected(address string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.peers {
		switch {
		case p.port.Address != address:
		case p.leaving:
			time.AfterFunc(greetingInterval, func() { n.answerAgain(p) })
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

// dropDeparted forgets those that are no longer members, unless they said so and still answer.
func (n *Node) dropDeparted() {
	for _, node := range n.Others() {
		n.mu.RLock()
		p := n.peers[node]
		departed := p != nil && !n.isMember(node) && (!p.leaving || time.Since(p.heardAt) > leaseOutlasted)
		n.mu.RUnlock()
		if departed {
			n.forget(node)
		}
	}
}

func (n *Node) forget(node string) {
	n.mu.Lock()
	p := n.peers[node]
	if delete(n.peers, node); p != nil {
		p.answered = nil
		p.failWaiting()
	}
	n.mu.Unlock()
	if p != nil {
		n.config.Log.Info("a node has left the cluster", "address", p.port.Address)
		n.host.NodeGone(node)
	}
}
