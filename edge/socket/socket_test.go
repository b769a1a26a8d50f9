package socket

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"
)

func pair() (one, other net.Conn, stop func(), err error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, nil, nil, err
	}
	defer listener.Close()
	dialed, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return nil, nil, nil, err
	}
	one = Wrap(dialed.(*net.TCPConn))
	other, err = Listener{TCPListener: listener}.Accept()
	return one, other, func() { _, _ = one.Close(), other.Close() }, err
}

func TestIsANetConn(t *testing.T) { nettest.TestConn(t, pair) }

func TestAnEarlierDeadlineNoLongerCounts(t *testing.T) {
	one, other, stop, err := pair()
	require.NoError(t, err)
	defer stop()
	for _, conn := range []net.Conn{one, other} {
		require.NoError(t, conn.SetDeadline(time.Now().Add(10*time.Millisecond)))
		require.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	}
	sent := bytes.Repeat([]byte("0123456789"), 2<<20) // more than the socket holds, so the write has to wait
	go func() {
		_, _ = one.Write(sent)
		_ = one.Close()
	}()
	time.Sleep(50 * time.Millisecond)
	received, err := io.ReadAll(other)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, received))
}
