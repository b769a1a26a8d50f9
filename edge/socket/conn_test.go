package socket

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"
	"golang.org/x/sync/errgroup"
)

func TestIsANetConn(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
			dialed, accepted, err := tcpPair()
			if err != nil {
				return nil, nil, nil, err
			}
			one, other := o.Wrap(dialed), o.Wrap(accepted)
			return one, other, func() { _, _ = one.Close(), other.Close() }, nil
		})
	})
}

func TestKeepsItsAddresses(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		conn, peer := connect(t, o)
		require.Equal(t, peer.LocalAddr().String(), conn.RemoteAddr().(*net.TCPAddr).String())
		require.Equal(t, peer.RemoteAddr().String(), conn.LocalAddr().(*net.TCPAddr).String())
	})
}

func TestOnlyTheLatestDeadlineCounts(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		conn, peer := connect(t, o)
		require.NoError(t, conn.SetDeadline(time.Now().Add(10*time.Millisecond)))
		require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
		sent := random(4 << 20) // more than the sockets hold, so the write has to wait
		time.AfterFunc(moment, func() { _, _ = io.CopyN(peer, peer, int64(len(sent))) })
		go func() { _, _ = conn.Write(sent) }()
		expect(t, conn, sent)

		later := time.Now().Add(moment)
		require.NoError(t, conn.SetDeadline(time.Now().Add(10*time.Millisecond)))
		require.NoError(t, conn.SetDeadline(later))
		_, err := conn.Read(make([]byte, 1))
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.False(t, time.Now().Before(later))
	})
}

func TestEitherSideMayHalfClose(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		for range 50 { // the end of the input comes with its last bytes, or after them
			conn, peer := connect(t, o)
			go func() {
				_, _ = peer.Write([]byte("question"))
				_ = peer.CloseWrite()
			}()
			question, err := io.ReadAll(conn)
			require.NoError(t, err)
			require.Equal(t, "question", string(question))
			expectEnd(t, conn)
			write(t, conn, []byte("answer"))
			expect(t, peer, []byte("answer"))
		}

		conn, peer := connect(t, o)
		accepted := fill(t, conn)
		var closing errgroup.Group
		closing.Go(conn.CloseWrite)
		expect(t, peer, accepted)
		expectEnd(t, peer)
		require.NoError(t, closing.Wait())
		_, err := conn.Write([]byte("late"))
		require.ErrorIs(t, err, syscall.EPIPE)
		write(t, peer, []byte("answer"))
		expect(t, conn, []byte("answer"))
	})
}

func TestAFloodIsHeldBackAndArrivesWhole(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		conn, peer := connect(t, o)
		write(t, peer, []byte("first"))
		expect(t, conn, []byte("first"))
		flood := fill(t, peer)

		more := random(8 << 20)
		go func() {
			_, _ = peer.Write(more)
			_ = peer.CloseWrite()
		}()
		go func() {
			_, _ = io.CopyBuffer(struct{ io.Writer }{conn}, struct{ io.Reader }{conn}, make([]byte, 777))
			_ = conn.Close()
		}()
		expect(t, peer, append(flood, more...))
		expectEnd(t, peer)
	})
}

func allocatedBytes() uint64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.TotalAlloc
}

func TestALargeWriteWaitsForASlowReaderAndIsNotCopied(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		conn, peer := connect(t, o)
		body := random(16 << 20)
		before := allocatedBytes()
		write(t, conn, body[:100])
		require.NoError(t, conn.SetWriteDeadline(time.Now().Add(moment)))
		n, err := conn.Write(body[100:])
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.Less(t, n, 1<<20)
		require.Less(t, allocatedBytes()-before, uint64(128<<10))

		require.NoError(t, conn.SetWriteDeadline(time.Now().Add(patience)))
		go func() { _, _ = conn.Write(body[100+n:]) }()
		expect(t, peer, body)
	})
}

func TestCloseLosesNothingThatWriteAccepted(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		conn, peer := connect(t, o)
		write(t, conn, []byte("an "))
		write(t, conn, []byte("answer"))
		require.NoError(t, conn.Close())
		expect(t, peer, []byte("an answer"))
		expectEnd(t, peer)

		conn, peer = connect(t, o)
		accepted := fill(t, conn)
		require.NoError(t, conn.Close())
		require.ErrorIs(t, conn.Close(), net.ErrClosed)
		expect(t, peer, accepted)
		expectEnd(t, peer)
	})
}

func TestStoppingLosesNothingThatWriteAccepted(t *testing.T) {
	for _, mode := range modes {
		t.Run(string(mode), func(t *testing.T) {
			o := open(t, mode)
			conn, peer := connect(t, o)
			accepted := fill(t, conn)
			require.NoError(t, conn.Close())
			stopped := make(chan struct{})
			go func() {
				o.Close(context.Background())
				close(stopped)
			}()
			time.Sleep(moment)
			expect(t, peer, accepted)
			expectEnd(t, peer)
			<-stopped
		})
	}
}

func TestAResetReachesTheReaderAndTheWriter(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		conn, peer := connect(t, o)
		reset(t, peer)
		_, err := conn.Read(make([]byte, 1))
		require.ErrorIs(t, err, syscall.ECONNRESET)
		eventually(t, func() bool {
			_, err := conn.Write([]byte("anyone?"))
			return errors.Is(err, syscall.EPIPE)
		})

		conn, peer = connect(t, o)
		fill(t, conn)
		time.AfterFunc(moment, func() { _ = peer.Close() }) // with input unread, that is a reset
		_, err = conn.Write(random(1 << 20))
		require.True(t, errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE), err)
		_, err = conn.Read(make([]byte, 1))
		require.Error(t, err)
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
	})
}

// A provider can refuse a request without reading it.
func TestAnAnswerOutlastsAFailedSend(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("skipped: other systems drop unread input at a reset")
	}
	inEachMode(t, func(t *testing.T, o *IO) {
		conn, peer := connect(t, o)
		write(t, peer, []byte("refused"))
		reset(t, peer)
		eventually(t, func() bool {
			_, err := conn.Write([]byte("request"))
			return err != nil
		})
		expect(t, conn, []byte("refused"))
	})
}

func TestUrgentDataHidesNoInput(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		conn, peer := connect(t, o)
		raw, err := peer.SyscallConn()
		require.NoError(t, err)
		write(t, peer, []byte("before"))
		require.NoError(t, raw.Control(func(fd uintptr) { err = syscall.Sendto(int(fd), []byte("!"), syscall.MSG_OOB, nil) }))
		require.NoError(t, err)
		write(t, peer, []byte("after"))
		time.Sleep(moment)
		expect(t, conn, []byte("beforeafter"))
	})
}

func TestQuietEndsWithAnythingUnread(t *testing.T) {
	disturbances := map[string]func(*testing.T, *net.TCPConn){
		"a byte":  func(t *testing.T, peer *net.TCPConn) { write(t, peer, []byte("x")) },
		"a FIN":   func(t *testing.T, peer *net.TCPConn) { require.NoError(t, peer.CloseWrite()) },
		"a reset": reset,
	}
	inEachMode(t, func(t *testing.T, o *IO) {
		for name, disturb := range disturbances {
			for _, exact := range []bool{false, true} {
				conn, peer := connect(t, o)
				write(t, peer, []byte("answer"))
				expect(t, conn, []byte("ans"))
				require.False(t, conn.Quiet(), "half of an answer is unread")
				expect(t, conn, []byte("wer"))
				require.True(t, conn.Quiet())
				require.True(t, conn.QuietNow())

				disturb(t, peer)
				if exact && runtime.GOOS == "linux" { // its loopback delivers before the call returns
					require.False(t, conn.QuietNow(), name)
				}
				eventually(t, func() bool { return !conn.Quiet() })
				require.False(t, conn.QuietNow(), name)
			}
		}
		conn, _ := connect(t, o)
		require.NoError(t, conn.Close())
		require.False(t, conn.Quiet() || conn.QuietNow())
	})
}

// Each connection is closed with a Read waiting, input on its way and output queued. The next gets its number.
func TestAReusedDescriptorGetsNothingOfItsLastOwner(t *testing.T) {
	inEachMode(t, func(t *testing.T, o *IO) {
		var group errgroup.Group
		for range 8 {
			group.Go(func() error {
				for range 100 {
					if err := useOnce(o); err != nil {
						return err
					}
				}
				return nil
			})
		}
		require.NoError(t, group.Wait())
	})
}

func useOnce(o *IO) error {
	ours, peer, err := tcpPair()
	if err != nil {
		return err
	}
	defer func() { _ = peer.Close() }()
	conn, own := o.Wrap(ours), random(32)
	defer conn.Close()
	if err := errors.Join(conn.SetDeadline(time.Now().Add(patience)), pass(peer, conn, own), pass(conn, peer, own)); err != nil {
		return err
	}
	var reading errgroup.Group
	reading.Go(func() error {
		if rest, _ := io.ReadAll(conn); !bytes.HasPrefix(own, rest) {
			return errors.New("read another connection's bytes")
		}
		return nil
	})
	_, _ = peer.Write(own)
	_, _ = conn.Write(own)
	_ = conn.Close()
	if rest, _ := io.ReadAll(peer); !bytes.HasPrefix(own, rest) {
		return errors.New("was sent another connection's bytes")
	}
	return reading.Wait()
}

func pass(from, to net.Conn, data []byte) error {
	got := make([]byte, len(data))
	if _, err := from.Write(data); err != nil {
		return err
	}
	if _, err := io.ReadFull(to, got); err != nil || bytes.Equal(got, data) {
		return err
	}
	return errors.New("the bytes differ")
}

// On one processor there is one shard, and this is more than its queues and batches hold, in both directions.
func TestMoreAtOnceThanThereIsRoomFor(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	inEachMode(t, func(t *testing.T, o *IO) {
		const count = 400
		peers, sent := make([]*net.TCPConn, count), make([][]byte, count)
		var echoes errgroup.Group
		for i := range count {
			var conn Conn
			conn, peers[i] = connect(t, o)
			sent[i] = random(1 + i*150)
			echoes.Go(func() error {
				_, err := io.Copy(conn, conn)
				return err
			})
		}
		for range 3 {
			for i, peer := range peers {
				write(t, peer, sent[i])
			}
			for i, peer := range slices.Backward(peers) {
				expect(t, peer, sent[i])
			}
		}
		for _, peer := range peers {
			require.NoError(t, peer.CloseWrite())
		}
		require.NoError(t, echoes.Wait())
	})
}
