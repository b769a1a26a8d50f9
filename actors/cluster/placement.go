package cluster

import (
	"slices"
	"strconv"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/cluster"
)

const (
	shardKind     = "shard"
	checkInterval = 500 * time.Millisecond
	// confirmedFor is well within a lease, so a node that takes a shard is still a member.
	confirmedFor = 1500 * time.Millisecond
	// maxOutOfSync is how long a node goes on while it is out of step with etcd and the others.
	maxOutOfSync = 10 * time.Second
)

// grain is a shard in Proto.Actor's cluster, which starts it on the right node and stops it when that changes.
// It has no other messages, so it can wait for the store.
type grain struct {
	node  *Node
	shard int
}

// take asks a grain to have its shard run, if it does not.
type take struct{}

// Receive implements actor.Actor.
func (g *grain) Receive(ctx actor.Context) {
	n := g.node
	switch message := ctx.Message().(type) {
	case *cluster.ClusterInit:
		g.shard, _ = strconv.Atoi(message.Identity.Identity) // reconcile made it
	case take:
		// If that fails, the store has logged why, and the next check asks again.
		if n.mayTake(g.shard) && !n.host.HasShard(g.shard) && n.host.TakeShards(g.shard) == nil {
			n.noteTaken()
		}
	case *actor.Stopping:
		n.host.ReleaseShard(g.shard)
	}
}

func shardIdentity(shard int) *cluster.ClusterIdentity {
	return cluster.NewClusterIdentity(strconv.Itoa(shard), shardKind)
}

// placeShards works out what Proto.Actor's placement does, so that a request finds its node without asking.
// The caller holds the lock.
func (n *Node) placeShards() {
	members := slices.DeleteFunc(slices.Clone(n.members), func(m *cluster.Member) bool { return n.leaving && m.Id == n.id })
	placement, byAddress := cluster.NewRendezvous(), map[string]string{}
	placement.UpdateMembers(members)
	for _, member := range members {
		byAddress[member.Address()] = member.Id
	}
	for shard := range n.owners {
		n.owners[shard] = byAddress[placement.GetByClusterIdentity(shardIdentity(shard))]
	}
}

// Owner is the node that the shard belongs on.
func (n *Node) Owner(shard int) string {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.owners[shard]
}

func (n *Node) mayTake(shard int) bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.owners[shard] == n.id && time.Since(n.confirmedAt) < confirmedFor
}

func (n *Node) noteTaken() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.taken++
	if n.taken == 3*n.config.Shards {
		n.config.Log.Error("shards keep being taken from this node by one that is not a member; " +
			"all nodes of a store must use the same etcd")
	}
}

// keepShards starts this node's grains, since Proto.Actor starts one only when it is called.
//
// While etcd is down no member changes, and every node keeps what it has. If this node's shards are taken from it
// meanwhile, etcd is down only for this node.
func (n *Node) keepShards() {
	for settled, etcdWasUp := time.Now(), true; ; {
		n.dropDeparted()
		agrees, err := n.confirm(n.cluster)
		if err != nil && etcdWasUp && n.ctx.Err() == nil {
			n.config.Log.Warn("no shard can move while etcd is down", "error", err)
		} else if err == nil && !etcdWasUp {
			n.config.Log.Info("etcd answers again")
		}
		etcdWasUp = err == nil
		n.mu.RLock()
		expelled := !n.isMember(n.id)
		n.mu.RUnlock()
		switch hasAll := n.reconcile(); {
		case expelled:
			n.lost("its lease in etcd ran out")
		case agrees || err != nil && hasAll:
			settled = time.Now()
		case time.Since(settled) > maxOutOfSync:
			n.lost("it cannot confirm the list of nodes with etcd")
		}
		select {
		case <-n.ctx.Done():
			return
		case <-n.changed:
		case <-time.After(checkInterval):
		}
	}
}

// reconcile starts the shards that belong on this node, and releases those that do not.
func (n *Node) reconcile() (hasAll bool) {
	hasAll = true
	for shard := range n.config.Shards {
		switch ours, held := n.Owner(shard) == n.id, n.host.HasShard(shard); {
		case held && !ours: // its grain may have been started just after the change that would have stopped it
			n.host.ReleaseShard(shard)
		case ours && !held:
			hasAll = false
			if !n.mayTake(shard) {
				continue
			}
			if pid := n.cluster.IdentityLookup.Get(shardIdentity(shard)); pid != nil && pid.Address == n.system.Address() {
				n.system.Root.Send(pid, take{})
			}
		}
	}
	return hasAll
}
