package socket

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"net"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

const (
	// patience bounds every wait for something that should happen.
	patience = 30 * time.Second
	// moment is how long a socket has to refuse bytes to count as full.
	moment = 100 * time.Millisecond
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// withoutEpoll is what Poll comes to on macOS.
const withoutEpoll Mode = "poll without epoll"

var modes = []Mode{withoutEpoll, Poll, Ring}

// open skips the ring where it is unavailable, except in CI on Linux.
func open(t *testing.T, mode Mode) *IO {
	if mode == withoutEpoll {
		return &IO{Mode: Poll}
	}
	o, err := Open(mode)
	if err != nil && mode == Ring && (os.Getenv("CI") == "" || runtime.GOOS != "linux") {
		t.Skip("skipped: ", err)
	}
	require.NoError(t, err)
	require.Equal(t, mode, o.Mode)
	require.Equal(t, runtime.GOOS == "linux", o.ring != nil)
	return o
}

// inEachMode runs a test of what every Conn must do.
func inEachMode(t *testing.T, test func(*testing.T, *IO)) {
	for _, mode := range modes {
		t.Run(string(mode), func(t *testing.T) {
			o := open(t, mode)
			t.Cleanup(func() {
				ended, cancel := context.WithCancel(context.Background())
				cancel()
				o.Close(ended)
			})
			test(t, o)
		})
	}
}

func tcpPair() (one, other *net.TCPConn, err error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, nil, err
	}
	defer listener.Close()
	if one, err = net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr)); err != nil {
		return nil, nil, err
	}
	other, err = listener.AcceptTCP()
	return one, other, err
}

// connect gives the Conn under test, and a plain peer. Their sockets' buffers are small, and so quick to fill.
func connect(t *testing.T, o *IO) (Conn, *net.TCPConn) {
	ours, peer, err := tcpPair()
	require.NoError(t, err)
	for _, tcp := range []*net.TCPConn{ours, peer} {
		require.NoError(t, tcp.SetReadBuffer(128<<10))
		require.NoError(t, tcp.SetWriteBuffer(128<<10))
	}
	conn := o.Wrap(ours)
	_, isPolled := conn.(*polled)
	require.Equal(t, o.ring == nil, isPolled)
	for _, end := range []net.Conn{conn, peer} {
		require.NoError(t, end.SetDeadline(time.Now().Add(patience)))
		t.Cleanup(func() { _ = end.Close() })
	}
	return conn, peer
}

func random(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.Read(data)
	return data
}

func write(t *testing.T, conn net.Conn, data []byte) {
	t.Helper()
	n, err := conn.Write(data)
	require.NoError(t, err)
	require.Equal(t, len(data), n)
}

func expect(t *testing.T, conn net.Conn, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(conn, got)
	require.NoError(t, err)
	require.True(t, bytes.Equal(want, got), "the bytes differ")
}

func expectEnd(t *testing.T, conn net.Conn) {
	t.Helper()
	_, err := conn.Read(make([]byte, 1))
	require.Equal(t, io.EOF, err)
}

func reset(t *testing.T, peer *net.TCPConn) {
	require.NoError(t, peer.SetLinger(0))
	require.NoError(t, peer.Close())
}

// fill writes in small pieces until the connection takes no more, and returns what it accepted.
func fill(t *testing.T, conn net.Conn) (accepted []byte) {
	t.Helper()
	for {
		piece := random(1000)
		require.NoError(t, conn.SetWriteDeadline(time.Now().Add(moment)))
		n, err := conn.Write(piece)
		accepted = append(accepted, piece[:n]...)
		require.Less(t, len(accepted), 1<<20, "nothing holds the writer back")
		if err != nil {
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			require.NoError(t, conn.SetWriteDeadline(time.Now().Add(patience)))
			return accepted
		}
	}
}

func eventually(t *testing.T, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, patience, time.Millisecond)
}

func TestAnUnknownModeIsRefused(t *testing.T) {
	_, err := Open("fast")
	require.EqualError(t, err, `"fast" is not auto, ring or poll`)
}
