package actors

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
)

const (
	// A request waits this long for its actor to be somewhere, which outlasts the takeover of a dead node's shards.
	longestMove      = 10 * time.Second
	longestLastMove  = 2 * time.Second // during a shutdown
	longestMovePause = 200 * time.Millisecond
	peerTimeout      = 30 * time.Second
	// rollCallTimeout bounds a question to all nodes, which can do without the answer of one.
	rollCallTimeout = 500 * time.Millisecond
)

// Cluster is the nodes that share the store, by id.
type Cluster interface {
	Self() string
	Others() []string
	// Owner is empty for a shard that has none at the moment.
	Owner(shard int) string
	// Alive reports whether the node is this one or among the others.
	Alive(node string) bool
	// Ask has the node's Runtime serve the request. When it fails, sent says whether that may have happened.
	Ask(node string, request []byte, timeout time.Duration) (reply []byte, sent bool, err error)
}

var (
	errNoOwner  = fault.New(fault.Overloaded, "the node that serves this request cannot be reached").WithRetryAfter(time.Second)
	errNodeLost = &fault.Error{Code: fault.InternalError, Message: "the node that had this request was lost, so it may or may not have run; " +
		"look for it in /v1/executions, and send an idempotency key to make a retry safe"}
)

// peers carries requests to the actors that are on other nodes. They go through the same pipeline there.
type peers struct {
	Cluster
	runtime *Runtime

	pulses  atomic.Pointer[pulses]
	links   fanout.Links
	mirrors fanout.Mirrors
	tickets sync.Map // id → ticket
}

// forward finds the actor wherever it is. It sends a request again only if that is known to do nothing twice.
func (p *peers) forward(identity string, request any) (any, error) {
	d, started, lostOnce := p.runtime.directory, time.Now(), false
	for pause := time.Millisecond; ; pause = min(2*pause, longestMovePause) {
		reply, err := p.try(identity, request)
		if errors.Is(err, errNodeLost) && !lostOnce {
			started, lostOnce = time.Now(), true // it may have waited there for long, and the takeover only begins now
		}
		switch {
		case errors.Is(err, errNodeLost) && !mayRepeat(request):
			return nil, lostWith(request)
		case !errors.Is(err, errMoved) && !errors.Is(err, errNodeLost):
			return reply, err
		case time.Since(started) > longestMove, time.Since(started) > longestLastMove && p.runtime.Draining():
			return nil, errNoOwner
		}
		select {
		case <-d.stopped:
			return nil, errStopped
		case <-time.After(pause):
		}
	}
}

func (p *peers) try(identity string, request any) (any, error) {
	node := p.Owner(shardOf(identity))
	if node == p.Self() {
		return p.runtime.directory.awaitHere(identity, &call{request: request})
	}
	p.runtime.Metrics.Forwarded.Inc()
	switch request := request.(type) {
	case *flight:
		return done{}, p.sendFlight(node, identity, request)
	case followFeed:
		return done{}, p.sendSubscriber(node, request.Subscriber, func(ticket string) (fanout.Seat, error) {
			return askNode[fanout.Seat](p, node, identity, followFeedAfar{ticket, request.LastEventID}, peerTimeout)
		})
	}
	return p.ask(node, identity, request, peerTimeout)
}

func mayRepeat(request any) bool {
	switch request := request.(type) {
	case *flight:
		return request.mayRepeat()
	case followFeed, InstallChange, uninstall:
		return false
	}
	return true
}

func lostWith(request any) *fault.Error {
	if f, isFlight := request.(*flight); isFlight && f.Subscription == nil {
		return errNodeLost
	}
	return errNoOwner
}

// askOthers gives the replies of the nodes that answer in time.
func askOthers[Reply any](p *peers, request any) (replies []Reply) {
	var (
		asking sync.WaitGroup
		mu     sync.Mutex
	)
	for _, node := range p.Others() {
		asking.Go(func() {
			if reply, err := askNode[Reply](p, node, "", request, rollCallTimeout); err == nil {
				mu.Lock()
				defer mu.Unlock()
				replies = append(replies, reply)
			}
		})
	}
	asking.Wait()
	return replies
}

// catchUp needs no content: every message says which notices its sender has seen, and its receiver reads as far.
type catchUp struct{}

// Serve answers a request from another node.
func (r *Runtime) Serve(node string, packed []byte) []byte {
	r.unfinished.Add(1)
	defer r.unfinished.Add(-1)
	var reply any
	err := r.guarded(func() error {
		identity, request, err := r.peers.open(packed)
		if err == nil {
			reply, err = r.peers.serve(node, identity, request)
		}
		return err
	})
	return r.peers.sealReply(reply, err)
}

func (p *peers) serve(node, identity string, request any) (any, error) {
	switch request := request.(type) {
	case catchUp:
		return done{}, nil
	case passage:
		return p.serveFlight(node, identity, &request)
	case followFeedAfar:
		return p.serveSubscriber(node, request.Ticket, func(standIn *fanout.Subscriber) error {
			_, err := p.runtime.directory.awaitForPeer(identity, followFeed{Subscription{Subscriber: standIn, LastEventID: request.LastEventID}})
			return err
		})
	case fanout.Pull:
		pulled, err := p.links.Pull(request)
		p.runtime.Metrics.EventsSent.Add(float64(len(pulled.Events)))
		return packedPull(pulled), err
	case subscriberEnded:
		p.endTicket(request)
		return done{}, nil
	case recentQuery:
		return executionList(p.runtime.recent.find(request)), nil
	}
	return p.runtime.directory.awaitForPeer(identity, request)
}
