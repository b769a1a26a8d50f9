package socket

import (
	"net"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

// backUp writes to an unblocked connection until it is backlogged for good.
func backUp(t *testing.T, conn Conn, pieceBytes int) (written []byte) {
	for {
		for !conn.Backlogged() {
			piece := random(pieceBytes)
			write(t, conn, piece)
			written = append(written, piece...)
			require.Less(t, len(written), 1<<20+pieceBytes, "a full socket went unnoticed")
		}
		if err := conn.Drain(moment); err != nil {
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			return written
		}
	}
}

func TestAnUnblockedWriteKeepsWhatTheSocketRefuses(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		for _, pieceBytes := range []int{100, 20 << 10, 2 << 20} {
			conn, peer := connect(t, o)
			conn.Unblock()
			written := backUp(t, conn, pieceBytes)
			write(t, conn, []byte("farewell"))
			var draining errgroup.Group
			draining.Go(func() error { return conn.Drain(patience) })
			expect(t, peer, append(written, "farewell"...))
			require.NoError(t, draining.Wait())
			require.False(t, conn.Backlogged())
		}
	})
}

func TestOneGoroutineWritesToMany(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		conns, peers := make([]Conn, 400), make([]*net.TCPConn, 400)
		for i := range conns {
			conns[i], peers[i] = connect(t, o)
			conns[i].Unblock()
		}
		backUp(t, conns[0], 1000)
		var all []byte
		for _, size := range []int{10, 5000, 10, 10} {
			event := random(size)
			for _, conn := range conns {
				write(t, conn, event)
			}
			all = append(all, event...)
			clear(event) // the caller's buffer is its own again
		}
		for _, peer := range peers[1:] {
			expect(t, peer, all)
		}
	})
}

func TestShutdownWakesADrain(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		conn, _ := connect(t, o)
		conn.Unblock()
		write(t, conn, random(4<<20))
		time.AfterFunc(moment, conn.Shutdown)
		err := conn.Drain(patience)
		require.Error(t, err)
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
	})
}

func TestWatchTellsOfAHangUp(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		watch := func(conn Conn) chan struct{} {
			hungUp := make(chan struct{})
			conn.Unblock()
			require.NoError(t, conn.Watch(func() { close(hungUp) }))
			return hungUp
		}
		closing, closingPeer := connect(t, o)
		talking, talkingPeer := connect(t, o)
		gone, gonePeer := connect(t, o)
		staying, stayingPeer := connect(t, o)
		require.NoError(t, gonePeer.Close())
		write(t, stayingPeer, []byte("request"))
		expect(t, staying, []byte("request"))

		stayed, ended := watch(staying), []chan struct{}{watch(closing), watch(talking), watch(gone)}
		require.NoError(t, closingPeer.Close())
		write(t, talkingPeer, []byte("x"))
		for _, hungUp := range ended {
			select {
			case <-hungUp:
			case <-time.After(patience):
				t.Fatal("a hang-up went unnoticed")
			}
		}
		select {
		case <-stayed:
			t.Fatal("input that had been read was taken for a hang-up")
		case <-time.After(moment):
		}
	})
}
