package cluster

import (
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"caprun/internal/pack"
)

const (
	// portName is the actor on each node that all of caprun's messages go to.
	portName = "caprun"

	pingInterval = 250 * time.Millisecond
	// After longestSilence nothing more is sent to a node, since a request that is not sent can safely go elsewhere.
	longestSilence = 1500 * time.Millisecond
	leaveTimeout   = time.Second
)

var errUnreachable = errors.New("the node does not answer")

// peer is another node.
type peer struct {
	port *actor.PID
	// heardAt is zero while there is no connection.
	heardAt time.Time
	// knownAt is when it joined, or was last found to answer.
	knownAt time.Time
	leaving bool
	// missed is set once its silence has been logged.
	missed  bool
	waiting map[int64]chan envelope
	// breaks counts the connections to it that were lost, and theirBreaks those from it, with any answers on their way.
	breaks, theirBreaks int
	// answered keeps the answers to one that is leaving, since Proto.Actor then closes the connection under them.
	answered []envelope
}

func newPeer(address string) *peer {
	return &peer{port: actor.NewPID(address, portName), knownAt: time.Now(), waiting: map[int64]chan envelope{}}
}

func (p *peer) answers() bool { return time.Since(p.heardAt) < longestSilence }

// failWaiting fails the requests that await an answer. The caller holds the lock.
func (p *peer) failWaiting() {
	for _, answers := range p.waiting {
		close(answers)
	}
	clear(p.waiting)
}

type envelopeKind int

const (
	request envelopeKind = iota + 1
	answer
	// refusal says that a request was not looked at.
	refusal
	ping
	leaving
	gone
)

// envelope travels as bytes in a message type that every release has, because one that a node does not know ends it.
//
// It does not go through Proto.Actor's Request, which may deliver twice, or its futures, which race with their timeouts.
type envelope struct {
	kind              envelopeKind
	from, address, to string
	number            int64
	body              []byte
	// breaks is set on pings. It is how many connections to the receiver the sender has lost.
	breaks int
}

// Pack implements pack.Message.
func (e *envelope) Pack(f *pack.Fields) {
	pack.Int(f, 1, &e.kind)
	pack.Text(f, 2, &e.from)
	pack.Text(f, 3, &e.address)
	pack.Text(f, 4, &e.to)
	pack.Int(f, 5, &e.number)
	pack.Bytes(f, 6, &e.body)
	pack.Int(f, 7, &e.breaks)
}

func (n *Node) send(port *actor.PID, e envelope) {
	e.from, e.address = n.id, n.system.Address()
	n.system.Root.Send(port, wrapperspb.Bytes(new(pack.Fields).Append(make([]byte, 0, len(e.body)+160), &e)))
}

// Ask sends a request once, and waits for its reply.
func (n *Node) Ask(node string, body []byte, timeout time.Duration) (reply []byte, sent bool, err error) {
	return n.exchange(node, envelope{kind: request, body: body}, timeout)
}

func (n *Node) exchange(node string, e envelope, timeout time.Duration) (reply []byte, sent bool, err error) {
	answers := make(chan envelope, 1)
	n.mu.Lock()
	p := n.peers[node]
	if p == nil || !p.answers() || p.leaving && e.kind == request {
		n.mu.Unlock()
		return nil, false, errUnreachable
	}
	n.lastAsked++
	e.to, e.number, p.waiting[n.lastAsked] = node, n.lastAsked, answers
	n.mu.Unlock()
	n.send(p.port, e)

	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case got := <-answers:
		if got.kind == answer {
			return got.body, true, nil
		}
		return nil, got.kind != refusal, errUnreachable
	case <-timer.C:
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(p.waiting, e.number)
		return nil, true, errUnreachable
	}
}

func (n *Node) receive(ctx actor.Context) {
	var e envelope
	message, ours := ctx.Message().(*wrapperspb.BytesValue)
	if !ours || pack.Read(message.GetValue(), &e) != nil || e.to != n.id {
		return
	}
	n.mu.Lock()
	p := n.peers[e.from]
	if p != nil {
		n.hear(p, e)
	}
	n.mu.Unlock()
	reply := envelope{kind: answer, to: e.from, number: e.number}
	switch {
	case e.kind == answer || e.kind == refusal:
	case p == nil: // it has not been seen to join yet, or was given up
		reply.kind = refusal
		n.send(actor.NewPID(e.address, portName), reply)
	case e.kind == request:
		go func() {
			reply.body = n.host.Serve(e.from, e.body)
			n.mu.Lock()
			if p.leaving {
				p.answered = append(p.answered, reply)
			}
			n.mu.Unlock()
			n.send(p.port, reply)
		}()
	default:
		n.send(p.port, reply)
		if e.kind == gone {
			go n.forget(e.from)
		}
	}
}

// hear notes a message from the peer, with the lock held. Only an answer shows that messages pass both ways.
func (n *Node) hear(p *peer, e envelope) {
	switch e.kind {
	case answer, refusal:
		if answers := p.waiting[e.number]; answers != nil {
			answers <- e
			delete(p.waiting, e.number)
		}
		if e.kind == answer {
			p.heardAt = time.Now()
		}
	case ping:
		if e.breaks > p.theirBreaks {
			p.theirBreaks = e.breaks
			p.failWaiting()
		}
	case leaving:
		p.leaving = true
	default:
	}
}
