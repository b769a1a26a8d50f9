package cluster

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/cluster"
	"github.com/asynkron/protoactor-go/cluster/clusterproviders/etcd"
	"github.com/asynkron/protoactor-go/remote"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
)

const (
	membersKey = "/caprun/members"
	joiningKey = "/caprun/joining"

	joinTimeout = time.Minute
	// After leaseExpiry, a node that has died is no longer listed in etcd.
	leaseExpiry = 2 * leaseSeconds * time.Second
)

func (n *Node) membersPrefix() string { return membersKey + "/" + n.name + "/" }

// listed reads the members from etcd.
func (n *Node) listed() (members cluster.Members, err error) {
	found, err := askEtcd(n.ctx, &n.etcd, func(ctx context.Context, c *clientv3.Client) (*clientv3.GetResponse, error) {
		return c.Get(ctx, n.membersPrefix(), clientv3.WithPrefix())
	})
	if err != nil {
		return nil, n.etcd.explain(n.ctx, err)
	}
	for _, entry := range found.Kvs {
		member, err := etcd.NewNodeFromBytes(entry.Value)
		if err != nil {
			return nil, err
		}
		members = append(members, member.MemberStatus())
	}
	return members, nil
}

// awaitTurn has nodes join one at a time, since a node of an earlier release misses one that comes while it joins.
// It also waits for the lease of a node that has just died at this address, as shards are placed by address.
func (n *Node) awaitTurn() (endTurn func(), err error) {
	address := cmp.Or(n.config.Advertise, n.config.Listen)
	for started := time.Now(); ; time.Sleep(pingInterval) {
		members, err := n.listed()
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(members, func(m *cluster.Member) bool { return m.Address() == address }) {
			break
		} else if time.Since(started) > leaseExpiry {
			return nil, fmt.Errorf("another node of this cluster is at %s; "+
				"give each its own --cluster-listen or --cluster-advertise", address)
		}
	}
	ctx, cancel := context.WithTimeout(n.ctx, joinTimeout)
	member := n.etcd.clients[n.etcd.quickest.Load()]
	ttl := concurrency.WithTTL(int(leaseExpiry.Seconds()))
	session, err := concurrency.NewSession(member, ttl, concurrency.WithContext(ctx))
	if err == nil {
		err = concurrency.NewMutex(session, joiningKey+"/"+n.name).Lock(ctx)
	}
	if err != nil {
		cancel()
		return nil, fmt.Errorf("wait in etcd for other nodes to join: %w", err)
	}
	return func() {
		_ = session.Close() // if that fails, the lock goes with its lease
		cancel()
	}, nil
}

// observe is called by Proto.Actor, with locks held.
func (n *Node) observe(event any) {
	switch event := event.(type) {
	case *cluster.ClusterTopology:
		n.adopt(event.Members)
	case *remote.EndpointTerminatedEvent:
		for _, p := range n.allPeers() {
			if p.port.Address == event.Address && !p.current {
				p.disconnected()
			}
		}
	}
}

func (n *Node) adopt(members cluster.Members) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.members, n.confirmedAt, n.taken = members, time.Time{}, 0
	for _, member := range members {
		if member.Id != n.id && n.peers[member.Id] == nil {
			p := n.newPeer(member)
			n.peers[member.Id] = p
			go p.keepInTouch()
			n.config.Log.Info("a node is in the cluster", "address", member.Address())
		}
	}
	n.placeShards()
	n.handOvers++
	go n.awaitHandOver()
	n.checkSoon()
}

func (n *Node) checkSoon() {
	select {
	case n.changed <- struct{}{}:
	default:
	}
}

func (n *Node) isMember(node string) bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return hasMember(n.members, node)
}

func hasMember(members cluster.Members, node string) bool {
	return slices.ContainsFunc(members, func(m *cluster.Member) bool { return m.Id == node })
}

// confirm takes the members from etcd. A node that was frozen or cut off has an old list until then.
func (n *Node) confirm() (agrees bool, err error) {
	c, asked := n.cluster, time.Now()
	listed, err := n.listed()
	if err != nil {
		return false, err
	}
	// A node of an earlier release registers again when it has lost its lease, but nobody takes it back.
	listed = slices.DeleteFunc(listed, func(m *cluster.Member) bool { return c.Remote.BlockList().IsBlocked(m.Id) })
	if n.registration.ctx.Err() == nil { // one that has left would close the connections that it still needs
		c.MemberList.UpdateClusterTopology(listed)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	unknown := slices.ContainsFunc(listed, func(m *cluster.Member) bool { return !hasMember(n.members, m.Id) })
	agrees = len(listed) == len(n.members) && !unknown
	n.confirmedAt = time.Time{}
	if agrees {
		n.confirmedAt = asked
	}
	return agrees, nil
}

// Self is this process's id, which no later one has.
func (n *Node) Self() string { return n.id }

// Others lists the nodes, including any that are still finishing their work before they leave.
func (n *Node) Others() []string {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return slices.Collect(maps.Keys(n.peers))
}

// OldNode is the address of another node that runs the first release, or "" if there is none.
func (n *Node) OldNode() string {
	for _, p := range n.allPeers() {
		if !p.current {
			return p.port.Address
		}
	}
	return ""
}

// Alive reports whether the node is this one or among the others.
func (n *Node) Alive(node string) bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return node == n.id || n.peers[node] != nil
}
