package cluster

import (
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/cluster"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"caprun/internal/pack"
)

type word string

func (w *word) Pack(f *pack.Fields) { pack.Text(f, 1, w) }

// rig is one node with one peer. The test plays the peer's goroutine and the network.
type rig struct {
	*peer
	Host
	port
	t    *testing.T
	sent []envelope
	// unanswered has the requests that say "later".
	unanswered []func(pack.Message)
	asking     sync.WaitGroup
}

func newRig(t *testing.T, kinds ...string) *rig {
	n := New(Config{Log: slog.New(slog.DiscardHandler), Sent: prometheus.NewCounter(prometheus.CounterOpts{Name: "unread"})})
	r := &rig{peer: n.newPeer(&cluster.Member{Id: "other", Kinds: kinds}), t: t}
	n.host, n.peers["other"], r.heardAt = r, r.peer, time.Now().Add(time.Hour)
	r.peer.port, _ = n.system.ProcessRegistry.Add(r, "network")
	t.Cleanup(func() {
		r.drop()
		r.asking.Wait()
		n.system.Shutdown()
	})
	return r
}

// SendUserMessage is called with the peer's lock held.
func (r *rig) SendUserMessage(_ *actor.PID, message any) {
	var e envelope
	require.NoError(r.t, pack.Read(message.(*wrapperspb.BytesValue).GetValue(), &e))
	r.sent = append(r.sent, e)
}

func (r *rig) Serve(_ string, request []byte, answer func(pack.Message)) {
	var said word
	require.NoError(r.t, pack.Read(request, &said))
	if said == "later" {
		r.unanswered = append(r.unanswered, answer)
	} else {
		answer(&said)
	}
}

type outcome struct {
	reply []byte
	sent  bool
	err   error
}

// ask returns once the request is posted.
func (r *rig) ask(timeout time.Duration) <-chan outcome {
	lastAsked := func() int64 {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.lastAsked
	}
	before, result := lastAsked(), make(chan outcome, 1)
	r.asking.Go(func() {
		reply, sent, err := r.peer.node.Ask("other", new(word("hello")), timeout)
		result <- outcome{reply, sent, err}
	})
	require.Eventually(r.t, func() bool { return lastAsked() > before }, time.Minute, time.Millisecond)
	return result
}

// flushed gives the kinds in each message that was sent since the last call.
func (r *rig) flushed() (messages [][]envelopeKind) {
	frame, _, _ := r.takeBatch(nil)
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(frame) > 0 {
		r.SendUserMessage(nil, wrapperspb.Bytes(frame[lengthBytes:]))
	}
	for _, message := range r.sent {
		kinds := []envelopeKind{}
		message.unbatch(func(e *envelope) { kinds = append(kinds, e.kind) })
		messages = append(messages, kinds)
	}
	r.sent = nil
	return messages
}

func (r *rig) receiveBatch(passesTurn bool, items ...envelope) {
	message := envelope{kind: batch, passesTurn: passesTurn}
	for _, item := range items {
		message.body.Bytes = new(pack.Fields).Append(message.body.Bytes, (*batched)(&item))
	}
	r.receive(&message)
}

func saying(kind envelopeKind, number int64, text word) envelope {
	return envelope{kind: kind, number: number, body: pack.Payload{Message: &text}}
}

func TestAllThatIsReadyLeavesAsOneMessage(t *testing.T) {
	r := newRig(t, currentKind)
	first, second := r.ask(time.Hour), r.ask(time.Hour)
	r.receiveBatch(false, saying(request, 1, "now"), saying(request, 2, "later"), saying(request, 3, "now"))
	require.Equal(t, [][]envelopeKind{{request, request, answer, answer}}, r.flushed())
	r.unanswered[0](new(word("at last")))
	require.Equal(t, [][]envelopeKind{{answer}}, r.flushed())

	r.receiveBatch(false, saying(answer, 2, "two"), envelope{kind: refusal, number: 1})
	require.Equal(t, outcome{nil, false, errUnreachable}, <-first)
	require.Equal(t, outcome{[]byte("\n\x03two"), true, nil}, <-second)
	require.Empty(t, r.flushed())
}

func TestBusyNodesTakeTurns(t *testing.T) {
	r := newRig(t, currentKind)
	sendBusyBatch := func() {
		for range busyBatch {
			r.ask(time.Hour)
		}
		require.Len(t, r.flushed(), 1)
		r.ask(time.Hour)
		require.Empty(t, r.flushed())
	}
	sendBusyBatch()
	r.receiveBatch(false)
	require.Equal(t, [][]envelopeKind{{request}}, r.flushed())

	r.receiveBatch(true, saying(request, 1, "later"))
	require.Equal(t, [][]envelopeKind{{}}, r.flushed(), "the turn goes back even if nothing is ready")

	sendBusyBatch()
	r.check()
	require.Equal(t, [][]envelopeKind{{request, ping}}, r.flushed(), "a turn that is lost holds nothing up for long")
}

func TestANodeOfTheFirstReleaseGetsNoBatch(t *testing.T) {
	r := newRig(t)
	r.ask(time.Hour)
	r.ask(time.Hour)
	require.Equal(t, request, r.sent[0].kind)
	require.Equal(t, [][]envelopeKind{{request}, {request}}, r.flushed())
}

func TestARequestThatGetsNoAnswerMayHaveBeenSent(t *testing.T) {
	r := newRig(t, currentKind)
	late, patient := r.ask(-time.Second), r.ask(time.Hour)
	r.check()
	require.Equal(t, outcome{nil, true, errUnreachable}, <-late)
	require.Empty(t, patient)
	r.disconnected()
	require.Equal(t, outcome{nil, true, errUnreachable}, <-patient)
	_, sent, err := r.peer.node.Ask("other", new(word("hello")), time.Hour)
	require.Equal(t, outcome{nil, false, errUnreachable}, outcome{nil, sent, err}, "nothing is sent until it answers again")
}

func TestALeavingNodesAnswersOutlastTheLinkToIt(t *testing.T) {
	r := newRig(t, currentKind)
	asked := r.ask(time.Hour)
	r.receiveBatch(false, envelope{kind: leaving})
	r.disconnected()
	require.Less(t, r.state().silence, leaseExpiry)
	r.receiveBatch(false, saying(answer, 1, "one"))
	require.Equal(t, outcome{[]byte("\n\x03one"), true, nil}, <-asked)
}
