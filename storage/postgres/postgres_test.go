package postgres_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	temporary "caprun/bench/lab/postgres"
	"caprun/storage/kv"
	"caprun/storage/kv/kvtest"
)

func TestMain(m *testing.M) { kvtest.Main(m) }

func TestRepeatIsNotAnsweredFromABatchThatTheStandbyLacks(t *testing.T) {
	own, err := temporary.Start()
	kvtest.RequireStarted(t, err)
	t.Cleanup(func() { require.NoError(t, own.Stop()) })
	sql := func(statement string) string {
		rows, _ := own.Query("postgres", statement) // each result is checked
		return rows
	}
	const waiting = " FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
	awaitWait := func() {
		require.Eventually(t, func() bool { return sql("SELECT count(*)"+waiting) == "1" }, time.Minute, 10*time.Millisecond)
	}
	first, second := kvtest.Node(t, own.URL("postgres")), kvtest.Node(t, own.URL("postgres"))
	require.NoError(t, own.Set("synchronous_standby_names", "absent"))
	require.NoError(t, own.Restart()) // so that the setting is in force

	written := kvtest.Submit(first, kv.Ownership{}, kvtest.Set("a", 1))
	awaitWait()
	first.GiveUp() // as a node that stops does, which cancels the wait
	require.ErrorContains(t, <-written, "may or may not")
	require.Eventually(t, func() bool {
		return sql("SELECT count(*) FROM caprun_records WHERE position('number' IN key) = 1") == "1"
	}, time.Minute, 10*time.Millisecond)

	repeated := kvtest.Submit(second, kv.Ownership{}) // like a repeat, it finds nothing to write
	awaitWait()
	require.Empty(t, repeated)
	_, err = kv.ReadSnapshot(second, kvtest.Numbers.FirstParts)
	require.ErrorIs(t, err, kv.ErrUnavailable)
	require.NoError(t, own.Set("synchronous_standby_names", ""))
	require.NoError(t, <-repeated)
}

// cutter stands between a store and its database, and cuts the connection that next carries the marker.
type cutter struct {
	marker []byte
	// armed and passesOn are read for each cut. If it passes the marked bytes on, only the answer is lost.
	armed, passesOn atomic.Bool
}

func (c *cutter) interpose(t *testing.T, database string) string {
	address, err := url.Parse(database)
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, listener.Close()) })
	host := address.Host
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go c.relay(client, host)
		}
	}()
	address.Host = listener.Addr().String()
	return address.String()
}

func (c *cutter) relay(client net.Conn, database string) {
	const cancelRequest = 80877102
	defer client.Close()
	upstream, err := net.Dial("tcp", database)
	if err != nil {
		return
	}
	go func() {
		defer upstream.Close()
		_, _ = io.Copy(client, upstream)
		_, _ = io.Copy(io.Discard, upstream)
	}()
	defer func() { _ = upstream.(*net.TCPConn).CloseWrite() }()
	for buffer := make([]byte, 1<<20); ; {
		size, err := client.Read(buffer)
		if size >= 8 && binary.BigEndian.Uint32(buffer[4:]) == cancelRequest { // it would race with the bytes that were passed on
			return
		}
		cut := bytes.Contains(buffer[:size], c.marker) && c.armed.Swap(false)
		if cut {
			_ = client.Close()
		}
		if !cut || c.passesOn.Load() {
			_, _ = upstream.Write(buffer[:size])
		}
		if cut || err != nil {
			return
		}
	}
}

func TestCommitThatLosesItsConnectionSaysWhatHappened(t *testing.T) {
	cut := &cutter{marker: kvtest.Numbers.Key("a")}
	db, stored := kvtest.Node(t, cut.interpose(t, kvtest.NewDatabase(t))), 0
	for i, arrives := range []bool{true, false, true, false} {
		cut.passesOn.Store(arrives)
		cut.armed.Store(true)
		err := db.Commit(kvtest.Set("a", i+1))
		if arrives {
			require.NoError(t, err)
			stored = i + 1
		} else {
			require.ErrorIs(t, err, kv.ErrUnavailable)
		}
		require.False(t, cut.armed.Load())
		require.Equal(t, stored, kvtest.Get(t, db, "a"))
	}
}

func TestWriterThatFreezesWithTheLockIsEvicted(t *testing.T) {
	database := kvtest.NewDatabase(t)
	frozen, other := kvtest.Node(t, database), kvtest.Node(t, database)
	locked, thaw := make(chan struct{}), make(chan struct{})
	result := kvtest.Submit(frozen, kv.Ownership{}, kvtest.Set("a", 1), func(*kv.Tx) error {
		close(locked)
		<-thaw
		return nil
	})
	<-locked
	require.NoError(t, other.Commit(kvtest.Set("a", 2)))
	close(thaw)
	require.ErrorIs(t, <-result, kv.ErrUnavailable)
	require.Equal(t, 2, kvtest.Get(t, frozen, "a"))
	require.NoError(t, frozen.Commit(kvtest.Set("a", 3)))
}
