package cluster

import (
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/cluster"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"caprun/internal/pack"
)

// linked is a node with a real port, and no membership. It answers each request with its own words, unless they are "never".
type linked struct {
	*Node
	Host
	member *cluster.Member
	// ignored gets a value for each request that is not answered.
	ignored chan struct{}

	socketsMu sync.Mutex
	sockets   []net.Conn
}

func newLinked(t *testing.T, secret string, plaintext bool) *linked {
	l := &linked{ignored: make(chan struct{}, 1)}
	l.Node = New(Config{
		Secret: secret, Plaintext: plaintext, Link: l.keep,
		Log: slog.New(slog.DiscardHandler), Sent: prometheus.NewCounter(prometheus.CounterOpts{Name: "unread"}),
	})
	l.host = l
	options, _, err := l.grpcOptions()
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	l.member = &cluster.Member{Id: l.id, Host: "127.0.0.1", Port: int32(listener.Addr().(*net.TCPAddr).Port), Kinds: []string{currentKind}}
	server := grpc.NewServer(options...)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() {
		l.markClosed()
		server.Stop()
		l.system.Shutdown()
	})
	return l
}

func (l *linked) keep(tcp *net.TCPConn) net.Conn {
	l.socketsMu.Lock()
	defer l.socketsMu.Unlock()
	l.sockets = append(l.sockets, tcp)
	return tcp
}

// cut closes the links that lead to or from the other node.
func (l *linked) cut(outgoing bool) {
	l.socketsMu.Lock()
	defer l.socketsMu.Unlock()
	for _, socket := range l.sockets {
		if outgoing == (socket.LocalAddr().String() != l.member.Address()) {
			_ = socket.Close()
		}
	}
}

func (l *linked) Serve(_ string, request []byte, answer func(pack.Message)) {
	var said word
	if pack.Read(request, &said) != nil || said == "never" {
		l.ignored <- struct{}{}
		return
	}
	answer(&said)
}

func (l *linked) meet(other *linked) *peer {
	p := l.newPeer(other.member)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.peers[p.id] = p
	go p.keepInTouch()
	return p
}

func (l *linked) requireEcho(t *testing.T, other *linked, text word) {
	require.Eventually(t, func() bool { return l.peer(other.id).state().answers }, time.Minute, time.Millisecond)
	reply, _, err := l.Ask(other.id, &text, time.Minute)
	require.NoError(t, err)
	var echo word
	require.NoError(t, pack.Read(reply, &echo))
	require.Equal(t, text, echo)
}

func TestLinksCarryMessagesOfAnySize(t *testing.T) {
	for _, plaintext := range []bool{false, true} {
		one, other := newLinked(t, "secret", plaintext), newLinked(t, "secret", plaintext)
		one.meet(other)
		other.meet(one)
		one.requireEcho(t, other, "hello")
		other.requireEcho(t, one, word(strings.Repeat("long", 2<<20)))
		one.requireEcho(t, other, "again")
	}
}

func TestABrokenLinkFailsWhatWaitsAndIsOpenedAgain(t *testing.T) {
	for name, outgoing := range map[string]bool{"that of the request": true, "that of the answer": false} {
		t.Run(name, func(t *testing.T) {
			one, other := newLinked(t, "secret", false), newLinked(t, "secret", false)
			one.meet(other)
			other.meet(one)
			one.requireEcho(t, other, "hello")
			go func() {
				<-other.ignored
				one.cut(outgoing)
			}()
			_, sent, err := one.Ask(other.id, new(word("never")), time.Hour)
			require.ErrorIs(t, err, errUnreachable)
			require.True(t, sent)
			one.requireEcho(t, other, "again")
		})
	}
}

func TestANodeOfTheFirstReleaseGetsNoLink(t *testing.T) {
	one, old := newLinked(t, "secret", false), newLinked(t, "secret", false)
	old.member.Kinds = nil
	one.meet(old)
	require.Never(t, func() bool {
		one.socketsMu.Lock()
		defer one.socketsMu.Unlock()
		return len(one.sockets) > 0
	}, pingInterval, time.Millisecond)
}

func TestAStrangersLinkIsClosedUnheard(t *testing.T) {
	for name, stranger := range map[string]*linked{
		"another secret": newLinked(t, "another", false), "no TLS": newLinked(t, "secret", true),
	} {
		t.Run(name, func(t *testing.T) {
			member := newLinked(t, "secret", false)
			heard := member.newPeer(stranger.member)
			member.peers[stranger.id] = heard
			p := stranger.meet(member)
			require.Eventually(t, func() bool {
				p.mu.Lock()
				defer p.mu.Unlock()
				return p.breaks > 1
			}, time.Minute, time.Millisecond)
			heard.mu.Lock()
			defer heard.mu.Unlock()
			require.Empty(t, heard.outbox.packed, "a ping would have its answer here")
		})
	}
}
