package cluster

import (
	"encoding/binary"
	"runtime"

	"caprun/internal/pack"
)

const (
	maxGatherTurns = 4
	// busyBatch is how many requests in one batch show that more are about to follow.
	busyBatch = 3
	// maxKeptBytes is the largest buffer that an outbox uses again.
	maxKeptBytes = 256 << 10
)

// outbox gathers all that is ready for a peer into one message. A message costs far more than what it holds, in system
// calls and in the goroutines that it passes through. Its peer's lock guards it.
//
// Two busy nodes take turns: after a batch with several requests, the next waits until the peer has sent one back,
// which that does at once. Batches so grow with the load. No timer is involved, and a request that is alone never waits.
type outbox struct {
	packed []byte
	// requests counts those in packed.
	requests int
	fields   pack.Fields
	item     batched
	// serving counts the messages from the peer that are being worked through. Their answers wait for each other.
	serving int
	// awaitsTurn is set after such a batch is sent, and owesTurn after one has come.
	awaitsTurn, owesTurn bool
	urgent               bool
	ready                chan struct{}
}

// post sends an envelope soon, and after those that were posted before it. The caller holds the lock, and may
// reuse the body afterwards.
func (p *peer) post(e envelope) {
	if !p.current || p.forgotten {
		p.node.send(p.id, p.port, e)
		return
	}
	o := &p.outbox
	wasEmpty := len(o.packed) == 0
	o.item = batched(e)
	o.packed, o.item = o.fields.Append(o.packed, &o.item), batched{}
	if e.kind == request {
		o.requests++
	}
	if wasEmpty {
		o.wakeIfDue()
	}
}

func (o *outbox) isDue() bool {
	return o.urgent || o.serving == 0 && (o.owesTurn || len(o.packed) > 0 && !o.awaitsTurn)
}

func (o *outbox) wakeIfDue() {
	if o.isDue() {
		select {
		case o.ready <- struct{}{}:
		default:
		}
	}
}

// whileServing keeps answers back until all of the peer's message has been worked through.
func (p *peer) whileServing(message *envelope, work func()) {
	o := &p.outbox
	p.mu.Lock()
	o.serving++
	p.mu.Unlock()
	work()
	p.mu.Lock()
	defer p.mu.Unlock()
	o.serving--
	o.awaitsTurn, o.owesTurn = false, o.owesTurn || message.passesTurn
	o.wakeIfDue()
}

// sendNow has the next batch go even out of turn. The caller holds the lock.
func (o *outbox) sendNow() {
	o.urgent = true
	o.wakeIfDue()
}

// takeBatch appends what is due to the frame, and gives the link for it, if there is one. First it lets the goroutines
// that are ready go, for as long as they add to the batch.
func (p *peer) takeBatch(frame []byte) (_ []byte, to *link, last bool) {
	o := &p.outbox
	p.mu.Lock()
	defer p.mu.Unlock()
	for gathered, turns := 0, 0; len(o.packed) > gathered && turns < maxGatherTurns; turns++ {
		gathered = len(o.packed)
		p.mu.Unlock()
		runtime.Gosched()
		p.mu.Lock()
	}
	if o.isDue() {
		o.awaitsTurn, o.owesTurn, o.urgent = o.requests >= busyBatch, false, false
		o.item = batched{kind: batch, from: p.node.id, address: p.node.system.Address(), to: p.id}
		o.item.body.Bytes, o.item.passesTurn = o.packed, o.awaitsTurn
		frame = o.fields.Append(append(frame, make([]byte, lengthBytes)...), (*envelope)(&o.item))
		binary.BigEndian.PutUint32(frame, uint32(len(frame)-lengthBytes))
		o.empty()
	}
	return frame, p.link, p.forgotten
}

func (o *outbox) empty() {
	o.packed, o.requests, o.item = o.packed[:0], 0, batched{}
	if cap(o.packed) > maxKeptBytes {
		o.packed = nil
	}
}
