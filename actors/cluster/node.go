// Package cluster makes one process a node among several. Proto.Actor's cluster runs the shards, etcd holds the list of
// nodes, and links carry the messages. It knows nothing of what the messages say.
//
// Nothing here is trusted with safety: for a moment two nodes can both think that a shard is theirs, and it is the
// store that lets only one of them write.
package cluster

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/cluster"
	"github.com/prometheus/client_golang/prometheus"

	"caprun/internal/pack"
)

// gossipInterval is well within the 20 s after which Proto.Actor gives a silent member up. Nothing else here uses gossip,
// and the usual 0.3 s were a good part of an idle node's work.
const gossipInterval = 2 * time.Second

// Config is what a Node is made from.
type Config struct {
	Etcd []string
	// EtcdTLS is nil unless etcd needs an authority or a certificate of its own.
	EtcdTLS *tls.Config
	// Listen is for the other nodes, and Advertise is how they reach it, if that differs.
	Listen, Advertise string
	// Secret is the same on all the nodes of one store. It names their cluster, and is their proof to each other.
	Secret    string
	Plaintext bool
	Shards    int
	Log       *slog.Logger
	// After HandOverTimeout, shards are taken from a node that has not said that it has released them.
	HandOverTimeout time.Duration
	// Link takes over a connection that carries batches.
	Link func(*net.TCPConn) net.Conn
	// Sent counts the batches that go to other nodes.
	Sent prometheus.Counter
	// OnLost is called once, if the node is no longer a member. It cannot become one again.
	OnLost func(error)
}

// Host is what runs on a node.
type Host interface {
	HasShard(shard int) bool
	TakeShards(shards ...int) error
	// ReleaseShards returns once their next owner may take them.
	ReleaseShards(shards ...int)
	// Serve must not block. It has answer called once, which does not keep the reply.
	Serve(node string, request []byte, answer func(reply pack.Message))
	NodeGone(node string)
}

// Node implements forward.Cluster.
type Node struct {
	config   Config
	name, id string
	system   *actor.ActorSystem
	host     Host
	etcd     etcdMembers
	cluster  *cluster.Cluster
	// tls is nil for Plaintext.
	tls *tls.Config
	// started says that Proto.Actor's cluster runs.
	started bool

	registration registration
	grains       grains

	changed  chan struct{}
	ctx      context.Context
	stop     context.CancelFunc
	watching sync.WaitGroup
	lose     sync.Once
	// closed outlasts ctx, until the other nodes have been told.
	closed     context.Context
	markClosed context.CancelFunc
	// following keeps an older list of members from being adopted after a newer one. Whoever gets releasing knows
	// that no release is under way.
	following, releasing sync.Mutex

	mu      sync.RWMutex
	members cluster.Members
	peers   map[string]*peer
	// owners has each shard's node.
	owners []owner
	// confirmedAt is when etcd last listed the same members, and zero if it has not since they changed.
	confirmedAt time.Time
	leaving     bool
	// taken counts the times that this node has taken a shard since the members changed.
	taken int
	// handOvers counts the changes of members after which this node still waits for the others.
	handOvers int
}

// New makes a node that has not joined yet.
func New(config Config) *Node {
	digest := sha256.Sum256([]byte("name " + config.Secret))
	n := &Node{
		config: config, name: hex.EncodeToString(digest[:6]), peers: map[string]*peer{}, owners: make([]owner, config.Shards),
		changed: make(chan struct{}, 1),
		// Proto.Actor's log lines can hold whole messages, tokens included.
		system: actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
			return slog.New(slog.DiscardHandler)
		})),
	}
	n.id = n.name + "@" + n.system.ID // as Proto.Actor's etcd provider names a member
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.closed, n.markClosed = context.WithCancel(context.Background())
	n.registration.node = n
	n.registration.ctx, n.registration.stop = context.WithCancel(n.ctx)
	return n
}

// Join returns once the node is a member. Its shards follow within moments.
func (n *Node) Join(host Host) error {
	n.host = host
	transport, err := n.transport()
	if err != nil {
		return err
	}
	if err := n.etcd.connect(&n.config); err != nil {
		return err
	}
	endTurn, err := n.awaitTurn()
	if err != nil {
		return err
	}
	defer endTurn()
	n.system.ProcessRegistry.Add(port{n}, portName)
	n.system.EventStream.Subscribe(n.observe)
	shards := cluster.NewKind(shardKind, actor.PropsFromProducer(func() actor.Actor { return &grain{node: n} }))
	config := cluster.Configure(n.name, &n.registration, &n.grains, transport, cluster.WithKinds(shards))
	config.GossipInterval = gossipInterval
	if err := n.start(config); err != nil {
		return err
	}
	if err := n.awaitContact(); err != nil {
		return err
	}
	n.config.Log.Info("joined the cluster",
		"cluster", n.name, "address", n.system.Address(), "nodes", len(n.Others())+1, "tls", !n.config.Plaintext)
	return nil
}

// start turns Proto.Actor's panic into an error.
func (n *Node) start(config *cluster.Config) (err error) {
	defer func() {
		if panicked := recover(); panicked != nil {
			err = fmt.Errorf("cannot join the cluster on --cluster-listen %s: %v", n.config.Listen, panicked)
		}
	}()
	n.cluster = cluster.New(n.system, config)
	n.cluster.StartMember()
	n.started = true
	return nil
}

// Leave hands the shards to the other nodes, which go on waiting for the answers that this one owes them.
func (n *Node) Leave() {
	if !n.started || !n.giveUpShards() {
		return
	}
	n.tellOthers(leaving) // one that misses it takes this for a crash
	n.deregister()
}

// tellOthers waits a moment for each to answer.
func (n *Node) tellOthers(kind envelopeKind) {
	var telling sync.WaitGroup
	for _, p := range n.allPeers() {
		telling.Go(func() { _, _, _ = p.exchange(envelope{kind: kind}, leaveTimeout) })
	}
	telling.Wait()
}

// giveUpShards reports whether this was the first call.
func (n *Node) giveUpShards() (first bool) {
	n.mu.Lock()
	first, n.leaving = !n.leaving, true
	n.placeShards()
	n.mu.Unlock()
	n.releaseOthersShards()
	return first
}

func (n *Node) deregister() {
	_ = n.registration.Shutdown(true) // if that fails, the lease does it
}

// lost is for a node that the others have given up, or may have. Proto.Actor never takes such a member back.
func (n *Node) lost(reason string) {
	n.lose.Do(func() {
		if !n.giveUpShards() {
			return
		}
		for _, p := range n.allPeers() {
			n.forget(p)
		}
		n.deregister()
		n.config.OnLost(errors.New("this node is no longer in the cluster: " + reason + "; start it again to rejoin"))
	})
}

// Close follows Leave.
func (n *Node) Close() {
	n.stop()
	n.watching.Wait()
	n.tellOthers(gone) // it arrives after every answer, and its own shows that those have too
	n.markClosed()
	if n.started {
		n.cluster.Remote.Shutdown(false)
	}
	n.system.Shutdown()
	n.etcd.close()
}
