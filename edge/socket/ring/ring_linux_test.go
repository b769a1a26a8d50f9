package ring

import (
	"context"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// What a Conn shares with the poller's is tested in package socket.

const patience = 30 * time.Second

func newRing(t *testing.T) *Ring {
	r, err := New(true)
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("skipped: ", err)
	}
	require.NoError(t, err)
	return r
}

func connect(t *testing.T, r *Ring) (*Conn, *net.TCPConn) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer listener.Close()
	peer, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	require.NoError(t, err)
	t.Cleanup(func() { _ = peer.Close() })
	require.NoError(t, peer.SetDeadline(time.Now().Add(patience)))
	accepted, err := listener.AcceptTCP()
	require.NoError(t, err)
	require.NoError(t, peer.SetReadBuffer(64<<10))
	conn, err := r.Adopt(accepted)
	require.NoError(t, err)
	return conn, peer
}

// stall leaves bytes queued for a peer that does not read. The peer's kernel may still take a little later on, so
// the socket is then shrunk far below what it holds, and never has room again.
func stall(t *testing.T, conn *Conn) {
	for _, size := range []int{1 << 20, 1} {
		require.NoError(t, unix.SetsockoptInt(int(conn.fd), unix.SOL_SOCKET, unix.SO_SNDBUF, size))
		for stalled := false; !stalled; {
			require.NoError(t, conn.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
			_, err := conn.Write(make([]byte, 1000))
			stalled = err != nil && conn.Backlogged()
		}
	}
}

func holds(conn *Conn, condition func() bool) func() bool {
	return func() bool {
		conn.mu.Lock()
		defer conn.mu.Unlock()
		return condition()
	}
}

func TestAClosedConnectionDoesNotLingerForEver(t *testing.T) {
	defer func(before time.Duration) { lingerTimeout = before }(lingerTimeout)
	lingerTimeout = 50 * time.Millisecond
	r := newRing(t)
	defer r.Close(context.Background())
	conn, peer := connect(t, r)
	stall(t, conn)
	require.NoError(t, conn.Close())
	require.Eventually(t, holds(conn, func() bool { return conn.fd == released }), patience, time.Millisecond)
	_, err := io.Copy(io.Discard, peer)
	require.ErrorIs(t, err, syscall.ECONNRESET)
}

func descriptors(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	require.NoError(t, err)
	return len(entries)
}

func TestCloseEndsWithItsContextAndLeavesNoDescriptor(t *testing.T) {
	newRing(t).Close(context.Background()) // Go's poller has descriptors of its own from here on
	before := descriptors(t)
	r := newRing(t)
	stalled, stalledPeer := connect(t, r)
	idle, idlePeer := connect(t, r)
	stall(t, stalled)

	ctx, cancel := context.WithTimeout(context.Background(), 50*time.Millisecond)
	defer cancel()
	r.Close(ctx)
	_, err := idle.Read(make([]byte, 1))
	require.ErrorIs(t, err, net.ErrClosed)
	_, err = io.Copy(io.Discard, stalledPeer)
	require.ErrorIs(t, err, syscall.ECONNRESET)
	_, err = r.Adopt(idlePeer)
	require.ErrorIs(t, err, net.ErrClosed)
	require.Equal(t, before+2, descriptors(t), "only the peers are open")
}

func TestOnlyABusyConnectionHasABuffer(t *testing.T) {
	r := newRing(t)
	defer r.Close(context.Background())
	conn, peer := connect(t, r)
	stall(t, conn)
	require.True(t, holds(conn, func() bool { return len(conn.queued.bytes) <= maxQueuedBytes })())
	go func() { _, _ = io.Copy(io.Discard, peer) }()
	require.Eventually(t, holds(conn, func() bool { return conn.queued == nil && conn.into == nil }), patience, time.Millisecond)
}

func TestOnlyAPreferredConnectionHasATurnOfItsOwn(t *testing.T) {
	r := newRing(t)
	defer r.Close(context.Background())
	for turns, prefer := range []func(*Conn){func(*Conn) {}, (*Conn).Prefer} {
		conn, peer := connect(t, r)
		prefer(conn)
		_, err := peer.Write([]byte("x"))
		require.NoError(t, err)
		require.Eventually(t, func() bool { return !conn.QuietNow() }, patience, time.Millisecond)
		require.Equal(t, turns, conn.shard.receive(uintptr(conn.shard.preferredFD)))
	}
}

// goSolo exchanges messages until the connection waits for them by itself.
func goSolo(t *testing.T, conn *Conn, peer net.Conn) {
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	for end := time.Now().Add(patience); !holds(conn, func() bool { return conn.solo != nil })(); {
		require.True(t, time.Now().Before(end))
		time.AfterFunc(time.Millisecond, func() { _, _ = peer.Write([]byte("x")) })
		n, err := conn.Read(make([]byte, 8))
		require.NoError(t, err)
		require.Equal(t, 1, n)
	}
}

func TestALoneConnectionMissesNothing(t *testing.T) {
	r := newRing(t)
	defer r.Close(context.Background())
	conn, peer := connect(t, r)
	buffer := make([]byte, 8)

	goSolo(t, conn, peer)
	require.True(t, conn.Quiet())
	_, err := peer.Write([]byte("ab"))
	require.NoError(t, err)
	require.Eventually(t, func() bool { return !conn.Quiet() }, patience, time.Millisecond)
	_, err = io.ReadFull(conn, buffer[:2])
	require.NoError(t, err)

	require.NoError(t, conn.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
	_, err = conn.Read(buffer)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)

	goSolo(t, conn, peer)
	conn.shard.crowded.Store(true)
	time.AfterFunc(10*time.Millisecond, func() { _, _ = peer.Write([]byte("x")) })
	_, err = conn.Read(buffer)
	require.NoError(t, err)
	require.Zero(t, conn.shard.solos.Load(), "it joins the batches again")

	goSolo(t, conn, peer)
	time.AfterFunc(10*time.Millisecond, func() { _ = conn.Close() })
	_, err = conn.Read(buffer)
	require.ErrorIs(t, err, net.ErrClosed)
	_, err = peer.Read(buffer)
	require.Equal(t, io.EOF, err, "the duplicate is closed too")

	conn, peer = connect(t, r)
	goSolo(t, conn, peer)
	hungUp := make(chan struct{})
	require.NoError(t, conn.Watch(func() { close(hungUp) }))
	require.NoError(t, peer.Close())
	select {
	case <-hungUp:
	case <-time.After(patience):
		t.Fatal("the hang-up went unnoticed")
	}
}

// Both kinds of result are checked through the kernel, and where it refuses the call, as it may when short of memory.
func TestABatchGivesEachOperationItsResult(t *testing.T) {
	newRing(t).Close(context.Background())
	for _, refused := range []bool{false, true} {
		u, err := newUring()
		require.NoError(t, err)
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
		require.NoError(t, err)
		fd := u.fd
		if refused {
			u.fd = -1
		}
		probed := u.submissionHead.Load()
		for range maxOperations { // the queues wrap around
			operations := []operation{
				{opcode: opReceive, fd: int32(pair[0]), buffer: make([]byte, 8)},
				{opcode: opSend, fd: int32(pair[1]), buffer: []byte("hello")},
				{opcode: opSend, fd: -1, buffer: []byte("lost")},
				{opcode: opReceive, fd: int32(pair[0]), buffer: make([]byte, 8)},
			}
			u.run(operations)
			require.Equal(t, unix.EAGAIN, operations[0].errno)
			require.Equal(t, 5, operations[1].done)
			require.Equal(t, unix.EBADF, operations[2].errno)
			require.Equal(t, "hello", string(operations[3].buffer[:operations[3].done]))
		}
		require.Equal(t, refused, u.submissionHead.Load() == probed)
		u.fd = fd
		u.close()
		_, _ = unix.Close(pair[0]), unix.Close(pair[1])
	}
}
