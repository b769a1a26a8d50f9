package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/cluster"
	"github.com/asynkron/protoactor-go/cluster/clusterproviders/etcd"
	"github.com/asynkron/protoactor-go/remote"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	membersKey = "/caprun/members"
	joiningKey = "/caprun/joining"

	etcdTimeout = 3 * time.Second
	joinTimeout = time.Minute
	// leaseOutlasted is longer than the provider's lease, which is fixed at three seconds.
	leaseOutlasted = 6 * time.Second
)

func (c *Config) etcdConfig() clientv3.Config {
	quick := backoff.DefaultConfig
	quick.BaseDelay, quick.MaxDelay = 100*time.Millisecond, 500*time.Millisecond // after an outage, the lease leaves little time
	return clientv3.Config{
		Endpoints: c.Etcd, TLS: c.EtcdTLS, Logger: zap.NewNop(), DialKeepAliveTime: keepaliveInterval, DialKeepAliveTimeout: etcdTimeout,
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{Backoff: quick, MinConnectTimeout: etcdTimeout})},
	}
}

// listed reads the members from etcd, by id, with their addresses.
func (n *Node) listed() (map[string]string, error) {
	ctx, cancel := context.WithTimeout(n.ctx, etcdTimeout)
	defer cancel()
	found, err := n.etcd.Get(ctx, membersKey+"/"+n.name+"/", clientv3.WithPrefix())
	if errors.Is(err, context.DeadlineExceeded) {
		err = cmp.Or(n.connectionFault(), err)
	}
	if err != nil {
		return nil, fmt.Errorf("etcd does not answer at %s: %w", strings.Join(n.config.Etcd, ", "), err)
	}
	members := map[string]string{}
	for _, entry := range found.Kvs {
		member, err := etcd.NewNodeFromBytes(entry.Value)
		if err != nil {
			return nil, err
		}
		members[member.ID] = member.MemberStatus().Address()
	}
	return members, nil
}

// connectionFault asks without waiting for a connection, since etcd's client reports every cause as a timeout.
func (n *Node) connectionFault() error {
	ctx, cancel := context.WithTimeout(n.ctx, greetingInterval)
	defer cancel()
	_, err := etcdserverpb.NewKVClient(n.etcd.ActiveConnection()).Range(ctx, &etcdserverpb.RangeRequest{Key: []byte(membersKey)}, grpc.WaitForReady(false))
	if status.Code(err) != codes.Unavailable {
		return nil
	}
	return errors.New(status.Convert(err).Message())
}

// awaitTurn has nodes join one at a time, since the provider misses one that comes between its first read and its
// watch. It also waits for the lease of a node that has just died at this address, as shards are placed by address.
func (n *Node) awaitTurn() (endTurn func(), err error) {
	address := cmp.Or(n.config.Advertise, n.config.Listen)
	for started := time.Now(); ; time.Sleep(greetingInterval) {
		members, err := n.listed()
		if err != nil {
			return nil, err
		}
		if !slices.Contains(slices.Collect(maps.Values(members)), address) {
			break
		} else if time.Since(started) > leaseOutlasted {
			return nil, fmt.Errorf("another node of this cluster is at %s; give each its own --cluster-listen or --cluster-advertise", address)
		}
	}
	ctx, cancel := context.WithTimeout(n.ctx, joinTimeout)
	session, err := concurrency.NewSession(n.etcd, concurrency.WithTTL(int(leaseOutlasted.Seconds())), concurrency.WithContext(ctx))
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
		n.disconnected(event.Address)
	}
}

func (n *Node) adopt(members cluster.Members) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.members, n.confirmedAt, n.taken = members, time.Time{}, 0
	for _, member := range members {
		if member.Id != n.id && n.peers[member.Id] == nil {
			n.peers[member.Id] = newPeer(member.Address())
			n.config.Log.Info("a node is in the cluster", "address", member.Address())
		}
	}
	n.placeShards()
	select {
	case n.changed <- struct{}{}:
	default:
	}
}

// isMember needs the lock.
func (n *Node) isMember(node string) bool {
	return slices.ContainsFunc(n.members, func(m *cluster.Member) bool { return m.Id == node })
}

// confirm compares this node's idea of the members with etcd's. A node that was frozen or cut off has an old one.
func (n *Node) confirm() (agrees bool, err error) {
	asked := time.Now()
	listed, err := n.listed()
	if err != nil {
		return false, err
	}
	// One that has lost its lease registers again before it exits, but nobody takes it back.
	maps.DeleteFunc(listed, func(node, _ string) bool { return n.cluster.Remote.BlockList().IsBlocked(node) })
	n.mu.Lock()
	defer n.mu.Unlock()
	agrees = len(listed) == len(n.members) && !slices.ContainsFunc(n.members, func(m *cluster.Member) bool { return listed[m.Id] == "" })
	if n.confirmedAt = (time.Time{}); agrees {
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

// Alive reports whether the node is this one or among the others.
func (n *Node) Alive(node string) bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return node == n.id || n.peers[node] != nil
}
