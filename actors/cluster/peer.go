package cluster

import (
	"errors"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/cluster"

	"caprun/internal/pack"
)

const (
	pingInterval = 250 * time.Millisecond
	// After longestSilence nothing more is sent to a node, since a request that is not sent can safely go elsewhere.
	longestSilence = 1500 * time.Millisecond
	leaveTimeout   = time.Second
)

var errUnreachable = errors.New("the node does not answer")

// peer is another node.
type peer struct {
	node *Node
	id   string
	port *actor.PID
	// current is false for a node of the first release.
	current bool

	mu     sync.Mutex
	outbox outbox
	// link is nil while there is none. A node of the first release is reached through Proto.Actor instead.
	link *link
	// heardAt is zero while there is no connection.
	heardAt time.Time
	// knownAt is when it joined, or was last found to answer.
	knownAt            time.Time
	leaving, forgotten bool
	// missed is set once its silence has been logged.
	missed    bool
	lastAsked int64
	waiting   map[int64]*waiter
	// breaks counts the connections to it that were lost, and theirBreaks those from it, with any answers on their way.
	breaks, theirBreaks int
	// answered keeps the answers to such a node that is leaving, since Proto.Actor then closes the connection under them.
	answered []envelope
}

// waiter has no timer. The peer's goroutine looks for those that are late.
type waiter struct {
	deadline time.Time
	// kind is zero if the request has failed, or if its time has run out.
	kind envelopeKind
	body []byte
	done chan struct{}
}

var waiters = sync.Pool{New: func() any { return &waiter{done: make(chan struct{}, 1)} }}

func (n *Node) newPeer(member *cluster.Member) *peer {
	return &peer{
		node: n, id: member.Id, port: actor.NewPID(member.Address(), portName), current: isCurrent(member),
		outbox: outbox{ready: make(chan struct{}, 1)}, knownAt: time.Now(), waiting: map[int64]*waiter{},
	}
}

// peer returns nil for a node that is not among the others.
func (n *Node) peer(id string) *peer {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.peers[id]
}

func (p *peer) answersAt(now time.Time) bool {
	return now.Sub(p.heardAt) < longestSilence && !p.forgotten
}

// Ask sends a request once, and waits for its reply. The timeout may be overrun by a quarter of a second.
func (n *Node) Ask(node string, body pack.Message, timeout time.Duration) (reply []byte, sent bool, err error) {
	p := n.peer(node)
	if p == nil {
		return nil, false, errUnreachable
	}
	return p.exchange(envelope{kind: request, body: pack.Payload{Message: body}}, timeout)
}

func (p *peer) exchange(e envelope, timeout time.Duration) (reply []byte, sent bool, err error) {
	w := waiters.Get().(*waiter)
	defer waiters.Put(w)
	if !p.begin(e, w, timeout) {
		return nil, false, errUnreachable
	}
	<-w.done
	reply, w.body = w.body, nil
	if w.kind != answer {
		return nil, w.kind != refusal, errUnreachable
	}
	return reply, true, nil
}

func (p *peer) begin(e envelope, w *waiter, timeout time.Duration) (sent bool) {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.answersAt(now) || p.leaving && e.kind == request {
		return false
	}
	p.lastAsked++
	e.number = p.lastAsked
	p.post(e)
	w.deadline, p.waiting[e.number] = now.Add(timeout), w
	return true
}

// end wakes whoever waits for the request with that number. The caller holds the lock.
func (p *peer) end(number int64, kind envelopeKind, body []byte) {
	if w := p.waiting[number]; w != nil {
		delete(p.waiting, number)
		w.kind, w.body = kind, body
		w.done <- struct{}{}
	}
}

// failWaiting fails the requests that await an answer. The caller holds the lock.
func (p *peer) failWaiting() {
	for number := range p.waiting {
		p.end(number, 0, nil)
	}
}

// receive takes one message from the peer.
func (p *peer) receive(message *envelope) {
	now := time.Now()
	p.whileServing(message, func() {
		message.unbatch(func(e *envelope) {
			number := e.number
			switch e.kind {
			case request:
				p.node.host.Serve(p.id, e.body.Bytes, func(reply pack.Message) { p.answer(number, reply) })
			case handOver:
				go func() {
					_, _ = p.node.followMembers() // without etcd, the asker's new epoch ends this node's
					p.answer(number, nil)
				}()
			case gone:
				p.answer(number, nil)
				go p.node.forget(p)
			default:
				p.hear(e, now)
			}
		})
	})
}

// hear notes an answer or a sign of life. Only an answer shows that messages pass both ways.
func (p *peer) hear(e *envelope, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch e.kind {
	case answer, refusal:
		p.end(e.number, e.kind, e.body.Bytes)
		if e.kind == answer {
			p.heardAt = now
		}
		return
	case ping:
		if e.breaks > p.theirBreaks {
			p.theirBreaks = e.breaks
			p.failWaiting()
		}
	case leaving:
		p.leaving = true
	default:
	}
	p.post(envelope{kind: answer, number: e.number})
	if e.kind == ping && !p.answersAt(now) { // it may have refused this node's last ping, and will not refuse the next
		p.post(envelope{kind: ping, breaks: p.breaks})
	}
}

func (p *peer) answer(number int64, reply pack.Message) {
	e := envelope{kind: answer, number: number, body: pack.Payload{Message: reply}}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.leaving && !p.current && !p.forgotten && reply != nil {
		e.body = pack.Payload{Bytes: new(pack.Fields).Append(nil, reply)}
		p.answered = append(p.answered, e)
	}
	p.post(e)
}
