package http1

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/edge/socket"
	"caprun/internal/buffer"
)

// peer is the server's end of one connection. What it writes is held until flush, so a test chooses the packets.
type peer struct {
	net.Conn
	held    bytes.Buffer
	holding bool
	out     io.Writer
}

func (p *peer) Write(data []byte) (int, error) {
	if p.holding {
		return p.held.Write(data)
	}
	return p.Conn.Write(data)
}

// answer makes a TLS record of its own for each text.
func (p *peer) answer(texts ...string) {
	for _, text := range texts {
		_, _ = io.WriteString(p.out, text)
	}
}

// flush sends all but the last bytes.
func (p *peer) flush(keep int) { _, _ = p.Conn.Write(p.held.Next(p.held.Len() - keep)) }

type rig struct {
	*Pool
	connections, warnings atomic.Int64
}

// newRig serves each request with handle, which is given the request's id.
func newRig(t *testing.T, w way, handle func(p *peer, id string)) *rig {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	sockets, err := socket.Open(socket.Auto)
	require.NoError(t, err)
	if w.polled {
		sockets.Close(t.Context())
		sockets = new(socket.IO) // as on macOS
	}
	t.Cleanup(func() { sockets.Close(t.Context()) })
	r := new(rig)
	config := Config{MaxConnections: 8, Budget: buffer.NewBudget(1 << 30), OnSpareAnswer: func() { r.warnings.Add(1) }}
	config.Dial = func(ctx context.Context) (Socket, error) {
		r.connections.Add(1)
		plain, err := new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
		require.NoError(t, err)
		return sockets.Wrap(plain.(*net.TCPConn)), nil
	}
	var serverTLS *tls.Config
	if w.secure {
		donor := httptest.NewTLSServer(nil)
		donor.Close()
		serverTLS, config.TLS = donor.TLS, donor.Client().Transport.(*http.Transport).TLSClientConfig
		config.TLS.ServerName = "example.com"
	}
	r.Pool = NewPool(config)
	t.Cleanup(r.Close)
	go func() {
		for plain, err := listener.Accept(); err == nil; plain, err = listener.Accept() {
			go servePeer(&peer{Conn: plain}, serverTLS, handle)
		}
	}()
	return r
}

func servePeer(p *peer, config *tls.Config, handle func(*peer, string)) {
	defer p.Close()
	var stream io.ReadWriter = p
	if config != nil {
		stream = tls.Server(p, config)
	}
	p.out = stream
	for reader := bufio.NewReader(stream); ; {
		request, err := http.ReadRequest(reader)
		if err != nil {
			return
		}
		p.holding = true
		handle(p, request.URL.Path[1:])
	}
}

func (r *rig) get(id string, repeatable bool) (string, error) {
	response, err := r.Do(&Request{
		Bytes: []byte("GET /" + id + " HTTP/1.1\r\nHost: h\r\n\r\n"), ID: id,
		Repeatable: repeatable, Timeout: time.Minute, MaxBodyBytes: 1000,
	})
	return string(response.Body), err
}

func (r *rig) expectOwnAnswer(t *testing.T, id string, repeatable bool) {
	t.Helper()
	body, err := r.get(id, repeatable)
	require.NoError(t, err)
	require.Equal(t, id, body)
}

type way struct{ secure, polled bool }

func eachWay(t *testing.T, test func(t *testing.T, w way, repeatable bool)) {
	for _, w := range []way{{false, false}, {true, false}, {false, true}, {true, true}} {
		for _, repeatable := range []bool{false, true} {
			t.Run(fmt.Sprintf("%+v, repeatable %t", w, repeatable), func(t *testing.T) { test(t, w, repeatable) })
		}
	}
}

const longLived = "Keep-Alive: timeout=60\r\n"

func TestASpareAnswerInTheSamePacketEndsTheConnection(t *testing.T) {
	for name, heldBack := range map[string]int{"whole": 0, "in part": 10} {
		t.Run(name, func(t *testing.T) {
			eachWay(t, func(t *testing.T, w way, repeatable bool) {
				r := newRig(t, w, func(p *peer, id string) {
					p.flush(0)
					p.answer(sized(longLived, id), sized(longLived, "spare for "+id))
					p.flush(heldBack)
				})
				r.expectOwnAnswer(t, "ann", repeatable)
				r.expectOwnAnswer(t, "bob", repeatable)
				require.EqualValues(t, 2, r.connections.Load())
			})
		})
	}
}

func TestASpareAnswerOnAnIdleConnectionStopsReuse(t *testing.T) {
	eachWay(t, func(t *testing.T, w way, repeatable bool) {
		idle := make(chan struct{})
		r := newRig(t, w, func(p *peer, id string) {
			p.answer(sized(longLived, id))
			p.flush(0)
			if id == "ann" {
				<-idle
				p.answer(sized(longLived, "spare for ann"))
				p.flush(0)
			}
		})
		r.sweeping = true // so that it is found when the connection is taken
		r.expectOwnAnswer(t, "ann", repeatable)
		close(idle)
		require.Eventually(t, func() bool { return !r.idle[0].socket.Quiet() }, time.Minute, time.Millisecond)
		r.expectOwnAnswer(t, "bob", repeatable)
		r.expectOwnAnswer(t, "cat", repeatable)
		require.EqualValues(t, 3, r.connections.Load())
		require.EqualValues(t, 1, r.warnings.Load())
	})
}

func TestAnAnswerWithAnEarlierRequestsIDIsStray(t *testing.T) {
	eachWay(t, func(t *testing.T, w way, repeatable bool) {
		echoing := func(id string) string { return sized(longLived+"X-Aiffinity-Request-Id: "+id+"\r\n", id) }
		var sentSpare atomic.Bool
		r := newRig(t, w, func(p *peer, id string) {
			if id == "bob" && !sentSpare.Swap(true) {
				p.answer(echoing("user0"))
			}
			p.answer(echoing(id))
			p.flush(0)
		})
		for i := range 100 {
			r.expectOwnAnswer(t, fmt.Sprint("user", i%50), repeatable) // a retry has the id of its request
		}
		require.EqualValues(t, 1, r.connections.Load())
		if repeatable {
			r.expectOwnAnswer(t, "bob", true)
			return
		}
		body, err := r.get("bob", false)
		require.ErrorIs(t, err, ErrStray)
		require.Empty(t, body)
	})
}

func TestAProvidersOwnIDsAreNotStray(t *testing.T) {
	r := newRig(t, way{}, func(p *peer, id string) {
		p.answer(sized("X-Aiffinity-Request-Id: always-the-same\r\n", id))
		p.flush(0)
	})
	for i := range maxRequests + 1 {
		r.expectOwnAnswer(t, fmt.Sprint(i), true)
	}
	require.EqualValues(t, 2, r.connections.Load())
}

func TestHowLongAnIdleConnectionIsUsed(t *testing.T) {
	for _, c := range []struct {
		header     string
		repeatable bool
		limit      time.Duration
	}{
		{"timeout=5, max=100", false, 4 * time.Second},
		{"max=100, Timeout=5", true, 4 * time.Second},
		{`timeout="1"`, false, 500 * time.Millisecond},
		{"timeout=600", false, MaxIdle},
		{"timeout=0", true, time.Nanosecond},
		{"max=5", false, 500 * time.Millisecond},
		{"", true, MaxIdle},
	} {
		idle := conn{idleSince: time.Now(), keepAlive: keepAliveTimeout(c.header)}
		require.True(t, idle.freshAt(idle.idleSince.Add(c.limit-1), c.repeatable), "%+v", c)
		require.False(t, idle.freshAt(idle.idleSince.Add(c.limit), c.repeatable), "%+v", c)
	}
}
