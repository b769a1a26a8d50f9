package socket

import (
	"io"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAskWritesOnlyToAQuietConnection(t *testing.T) {
	o := open(t, withoutEpoll)
	defer o.Close(t.Context())
	conn, peer := connect(t, o)
	ask := func(request []byte) (written int, quiet bool) {
		written, quiet, err := conn.(*polled).Ask(request)
		require.NoError(t, err)
		return written, quiet
	}
	for _, request := range [][]byte{random(100), random(2 << 20), random(100)} { // the second does not fit in the socket
		go func() {
			got := make([]byte, len(request))
			_, err := io.ReadFull(peer, got)
			assert.NoError(t, err)
			_, _ = peer.Write(got[len(got)-10:])
		}()
		written, quiet := ask(request)
		require.True(t, quiet && written == len(request))
		expect(t, conn, request[len(request)-10:])
	}

	require.NoError(t, conn.SetReadDeadline(time.Now().Add(moment)))
	written, _, _ := conn.(*polled).Ask([]byte("unanswered"))
	_, err := conn.Read(make([]byte, 1))
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	expect(t, peer, []byte("unanswered")[:written])
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(patience)))

	write(t, peer, []byte("stray"))
	require.Eventually(t, func() bool { return !conn.Quiet() }, patience, time.Millisecond)
	written, quiet := ask([]byte("never sent"))
	require.True(t, !quiet && written == 0)
	expect(t, conn, []byte("stray"))
	require.NoError(t, conn.Close())
	expectEnd(t, peer)
}
