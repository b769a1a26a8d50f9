package actors

import (
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"caprun/internal/fault"
	"caprun/internal/limit"
	"caprun/storage"
)

const (
	// An actor goes once it was unused for a whole interval. That is longer than a rate window, so the windows
	// that go with it are empty.
	retireInterval = limit.Span + 5*time.Second
	// shareOfInFlight keeps one slow app or one noisy user from taking every place.
	shareOfInFlight = 4
)

var errStopped = fault.New(fault.Overloaded, "caprun is shutting down").WithRetryAfter(time.Second)

// directory finds an actor by identity: the id of a user or a webhook endpoint, a capability's app/name, or
// a name with the prefix of its kind.
//
// It spawns under a lock of its own and counts work before sending, where Proto.Actor's named spawn, receive
// timeout and bounded mailboxes would each race, drop or spin. An actor is retired only while nothing holds it,
// and holds are taken under the same lock, so no message is ever sent to one that is going.
type directory struct {
	runtime    *Runtime
	system     *actor.ActorSystem
	supervisor actor.SupervisorStrategy

	shards [Shards + 1]shard
	// resigned holds the cells of shards that have gone, until they have finished.
	resigned sync.Map
	inFlight atomic.Int64
	stopped  chan struct{}
}

func newDirectory(r *Runtime) *directory {
	// Proto.Actor's log lines can hold whole messages, tokens included. Cells log what matters themselves.
	quiet := actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) })
	d := &directory{
		runtime:    r,
		system:     actor.NewActorSystem(quiet),
		supervisor: actor.NewRestartingStrategy(), // the default gives up after ten panics, for good
		stopped:    make(chan struct{}),
	}
	forGood := new(tenure)
	for i := range d.shards {
		if d.shards[i].cells = (map[string]*cell{}); i == Shards || !r.Store.Shared() {
			d.shards[i].tenure = forGood
		}
	}
	return d
}

// hold returns the identity's cell, which stays until the hold is released, or nil if it belongs on another node.
func (d *directory) hold(identity string) *cell {
	s := &d.shards[shardOf(identity)]
	if c := s.holdIfAwake(identity); c != nil {
		return c
	}
	s.Lock()
	defer s.Unlock()
	if s.tenure == nil {
		return nil
	}
	c := s.cells[identity]
	if c == nil {
		c = d.spawn(identity, s.tenure)
		s.cells[identity] = c
	}
	c.hold()
	return c
}

func (s *shard) holdIfAwake(identity string) *cell {
	s.RLock()
	defer s.RUnlock()
	c := s.cells[identity]
	if c != nil {
		c.hold()
	}
	return c
}

func (d *directory) spawn(identity string, during *tenure) *cell {
	var c *cell
	switch {
	case strings.HasPrefix(identity, monitorPrefix):
		c = &newMonitor().cell
	case strings.HasPrefix(identity, tenantPrefix):
		c = &newTenant().cell
	case strings.Contains(identity, "/"):
		c = &newCapability().cell
	case strings.HasPrefix(identity, storage.EndpointPrefix):
		c = &newCourier().cell
	default:
		c = &newUser().cell
	}
	c.Runtime, c.identity, c.tenure = d.runtime, identity, during
	// A restart gets the same cell back, so a panic forgets no rate usage and no timer.
	c.pid = d.system.Root.Spawn(actor.PropsFromProducer(func() actor.Actor { return c },
		actor.WithMailbox(func() actor.Mailbox { return &c.mailbox }), actor.WithGuardian(d.supervisor)))
	d.runtime.Metrics.Actors.Inc()
	return c
}

// ask sends a request to an actor and waits for its reply. It must not be called from inside an actor.
func ask[Reply any](d *directory, identity string, request any) (reply Reply, err error) {
	answer, err := d.await(identity, &call{request: request})
	if err != nil {
		return reply, err
	}
	return answer.(Reply), nil
}

// await is ask with a call of the caller's own, which it may use again if that has not lingered.
func (d *directory) await(identity string, pending *call) (reply any, err error) {
	defer d.inFlight.Add(-1)
	if err := d.admit(); err != nil {
		return nil, err
	}
	if reply, err = d.awaitHere(identity, pending); d.runtime.peers == nil || !errors.Is(err, errMoved) {
		return reply, err
	}
	pending.lingers = true // for the calls that are made in its place
	return d.runtime.peers.forward(identity, pending.request)
}

// awaitForPeer sends nothing on, so that two nodes which disagree cannot pass a request back and forth.
func (d *directory) awaitForPeer(identity string, request any) (reply any, err error) {
	defer d.inFlight.Add(-1)
	if err := d.admit(); err != nil {
		return nil, err
	}
	return d.awaitHere(identity, &call{request: request})
}

// admit counts a request even if it sheds it.
func (d *directory) admit() error {
	if d.inFlight.Add(1) > int64(d.runtime.MaxInFlight) {
		return d.runtime.shed("caprun has too many requests in flight")
	}
	return nil
}

func (d *directory) awaitHere(identity string, pending *call) (reply any, err error) {
	c := d.hold(identity)
	if c == nil {
		return nil, errMoved
	}
	defer c.release()
	defer c.asking.Add(-1)
	if c.asking.Add(1) > d.runtime.share() {
		return nil, d.runtime.shed("too many requests are in flight for %s", identity)
	}
	pending.expectReply()
	c.hold()
	c.send(pending)
	reply = pending.wait(d.stopped)
	if failure, failed := reply.(*fault.Error); failed {
		return nil, failure
	}
	return reply, nil
}

func (r *Runtime) share() int64 { return int64(max(1, r.MaxInFlight/shareOfInFlight)) }

// tell sends a request that has no reply. It is never shed, so it is for work that was already admitted. On its
// way to another node it can be lost.
func (d *directory) tell(identity string, request any) {
	if c := d.hold(identity); c != nil {
		c.send(&call{request: request})
	} else if peers := d.runtime.peers; peers != nil {
		go func() { _, _ = peers.try(identity, request) }()
	}
}

// tellIfAwake is for news that an actor would find in the store when it loads.
func (d *directory) tellIfAwake(identity string, request any) {
	if c := d.shards[shardOf(identity)].holdIfAwake(identity); c != nil {
		c.send(&call{request: request})
	}
}

// broadcast tells every actor that is in memory.
func (d *directory) broadcast(request any) {
	for i := range d.shards {
		s := &d.shards[i]
		s.RLock()
		cells := slices.Collect(maps.Values(s.cells))
		for _, c := range cells {
			c.hold()
		}
		s.RUnlock()
		for _, c := range cells {
			c.send(&call{request: request})
		}
	}
}

func (d *directory) retireIdle() {
	d.retire(func(c *cell) bool { return c.holds.Load() == 0 && !c.used.Swap(false) })
}

func (d *directory) retire(goes func(*cell) bool) {
	for i := range d.shards {
		s := &d.shards[i]
		var gone []*cell
		s.Lock()
		for identity, c := range s.cells {
			if goes(c) {
				delete(s.cells, identity)
				gone = append(gone, c)
			}
		}
		s.Unlock()
		for _, c := range gone {
			d.stopCell(c)
		}
	}
	for c := range d.resigned.Range {
		if goes(c.(*cell)) {
			d.resigned.Delete(c)
			d.stopCell(c.(*cell))
		}
	}
}

func (d *directory) stopCell(c *cell) {
	d.system.Root.Stop(c.pid)
	d.runtime.Metrics.Actors.Dec()
}

func (d *directory) stop() {
	close(d.stopped)
	d.retire(func(*cell) bool { return true })
	d.system.Shutdown()
}
