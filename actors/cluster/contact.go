package cluster

import (
	"fmt"
	"strings"
	"time"
)

func (n *Node) greetPeers() {
	for {
		for _, node := range n.Others() {
			if p := n.checkOn(node); p != nil {
				n.send(p.port, envelope{kind: greeting, to: node})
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
func (n *Node) checkOn(node string) *peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := n.peers[node]
	switch {
	case p == nil:
	case p.answers():
		if p.knownAt = time.Now(); p.missed {
			n.config.Log.Info("a node answers again", "address", p.port.Address)
		}
		p.missed = false
	case !p.missed && time.Since(p.knownAt) > leaseOutlasted:
		p.missed = true
		n.config.Log.Error("a node is in etcd but does not answer, so requests for its shards fail", "address", p.port.Address)
	}
	return p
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

// disconnected fails what may have been lost with a connection. That of a node which is leaving is closed on
// purpose, and its answers come by its own.
func (n *Node) disconnected(address string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.peers {
		if p.port.Address == address && !p.leaving {
			p.heardAt = time.Time{}
			p.failWaiting()
		}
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
		p.failWaiting()
	}
	n.mu.Unlock()
	if p != nil {
		n.config.Log.Info("a node has left the cluster", "address", p.port.Address)
		n.host.NodeGone(node)
	}
}
