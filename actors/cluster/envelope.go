package cluster

import (
	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"caprun/internal/pack"
)

// portName is the process on each node that gets those of caprun's messages that do not come by a link.
const portName = "caprun"

type envelopeKind int

const (
	request envelopeKind = iota + 1
	answer
	// refusal says that a request was not looked at.
	refusal
	ping
	leaving
	gone
	// batch has a list of envelopes as its body. They have no addresses of their own.
	batch
	// handOver is answered once its receiver has released the shards that are no longer its own.
	handOver
)

// envelope travels as bytes in a message type that every release has, because one that a node does not know ends it.
//
// It does not go through Proto.Actor's Request, which may deliver twice, or its futures, which race with their timeouts.
type envelope struct {
	kind              envelopeKind
	from, address, to string
	number            int64
	body              pack.Payload
	// breaks is set on pings. It is how many connections to the receiver the sender has lost.
	breaks int
	// passesTurn is set on a batch whose sender sends no other until one has come back.
	passesTurn bool
}

// Pack implements pack.Message.
func (e *envelope) Pack(f *pack.Fields) {
	pack.Int(f, 1, &e.kind)
	pack.Text(f, 2, &e.from)
	pack.Text(f, 3, &e.address)
	pack.Text(f, 4, &e.to)
	pack.Int(f, 5, &e.number)
	pack.Carried(f, 6, &e.body)
	pack.Int(f, 7, &e.breaks)
	pack.Bool(f, 8, &e.passesTurn)
}

// batched is an envelope as one item of a batch's body.
type batched envelope

// Pack implements pack.Message.
func (b *batched) Pack(f *pack.Fields) { pack.Struct(f, 1, (*envelope)(b), (*envelope).Pack) }

// unbatch visits the envelope, or each one in it if it is a batch. What it passes is valid only during the visit.
func (e *envelope) unbatch(visit func(*envelope)) {
	if e.kind != batch {
		visit(e)
		return
	}
	var item envelope
	_ = pack.Each(e.body.Bytes, func(_ protowire.Number, _ int64, packed []byte) { // what cannot be read times out
		item = envelope{}
		if pack.Read(packed, &item) == nil {
			visit(&item)
		}
	})
}

func (n *Node) send(to string, port *actor.PID, e envelope) {
	e.from, e.address, e.to = n.id, n.system.Address(), to
	n.system.Root.Send(port, wrapperspb.Bytes(new(pack.Fields).Append(make([]byte, 0, len(e.body.Bytes)+160), &e)))
}

// port is an actor.Process with no mailbox.
type port struct{ node *Node }

func (port) SendSystemMessage(*actor.PID, any) {}
func (port) Stop(*actor.PID)                   {}

func (p port) SendUserMessage(_ *actor.PID, message any) {
	if packed, ours := message.(*wrapperspb.BytesValue); ours {
		p.node.receive(packed.GetValue())
	}
}

// receive runs on the goroutine that reads a connection, so peers do not queue behind each other. It must not block.
func (n *Node) receive(message []byte) {
	var e envelope
	if pack.Read(message, &e) != nil || e.to != n.id {
		return
	}
	if from := n.peer(e.from); from != nil {
		from.receive(&e)
		return
	}
	e.unbatch(func(item *envelope) { // its sender has not been seen to join yet, or was given up
		if item.kind != answer && item.kind != refusal {
			n.send(e.from, actor.NewPID(e.address, portName), envelope{kind: refusal, number: item.number})
		}
	})
}
