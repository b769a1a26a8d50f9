package cluster

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/asynkron/protoactor-go/cluster"
	"github.com/cespare/xxhash/v2"
)

// currentKind is among the kinds that a member lists in etcd, unless it is of the first release. Such a member knows no
// link, no hand-over and no even placement, and a second release that differs would add a kind of its own.
const currentKind = "protocol-3"

func isCurrent(member *cluster.Member) bool { return member.HasKind(currentKind) }

// owner is zero for a shard that has none.
type owner struct{ id, address string }

// place gives each shard its node. It depends only on the list of members, so all nodes agree without asking each other.
func place(members cluster.Members, shards int) []owner {
	if slices.ContainsFunc(members, func(m *cluster.Member) bool { return !isCurrent(m) }) {
		return placeByHash(members, shards)
	}
	return placeEvenly(members, shards)
}

// placeEvenly is rendezvous hashing with bounded loads. Each pair of a shard and an address has a score, and the pairs
// choose in that order, but no node gets more than one shard above another. A change of members thus moves few shards
// beyond those that must move.
func placeEvenly(members cluster.Members, shards int) []owner {
	type pair struct {
		score uint64
		shard int
		owner owner
	}
	var pairs []pair
	for _, member := range members {
		candidate := owner{member.Id, member.Address()}
		for shard := range shards {
			pairs = append(pairs, pair{xxhash.Sum64String(strconv.Itoa(shard) + " " + candidate.address), shard, candidate})
		}
	}
	slices.SortFunc(pairs, func(a, b pair) int { return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(a.owner.id, b.owner.id)) })
	owners, loads := make([]owner, shards), map[owner]int{}
	each, spare := shards/max(1, len(members)), shards%max(1, len(members))
	for _, p := range pairs {
		if load := loads[p.owner]; owners[p.shard] == (owner{}) && (load < each || load == each && spare > 0) {
			if load == each {
				spare--
			}
			owners[p.shard], loads[p.owner] = p.owner, load+1
		}
	}
	return owners
}

// placeByHash is what a node of the first release does. It can give one of three nodes half of the shards.
func placeByHash(members cluster.Members, shards int) []owner {
	placement, byAddress := cluster.NewRendezvous(), map[string]owner{}
	placement.UpdateMembers(members)
	for _, member := range members {
		byAddress[member.Address()] = owner{member.Id, member.Address()}
	}
	owners := make([]owner, shards)
	for shard := range owners {
		owners[shard] = byAddress[placement.GetByClusterIdentity(shardIdentity(shard))]
	}
	return owners
}

// placeShards is called with the lock held.
func (n *Node) placeShards() {
	members := slices.DeleteFunc(slices.Clone(n.members), func(m *cluster.Member) bool { return n.leaving && m.Id == n.id })
	n.owners = place(members, n.config.Shards)
}

// Owner is the node that the shard belongs on.
func (n *Node) Owner(shard int) (node, address string) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.owners[shard].id, n.owners[shard].address
}

func (n *Node) owns(shard int) bool {
	node, _ := n.Owner(shard)
	return node == n.id
}
