package e2e

import (
	"net"
	"net/url"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// line carries one node's connections to a service of the test's, so that it alone can lose that service.
type line struct {
	listener net.Listener
	// stall holds all bytes back while it is locked.
	stall sync.RWMutex

	mu    sync.Mutex
	conns []net.Conn
}

func newLine(t *testing.T, service string) *line {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	l := &line{listener: listener}
	t.Cleanup(l.cut)
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", service); err == nil {
				l.mu.Lock()
				l.conns = append(l.conns, near, far)
				l.mu.Unlock()
				go l.carry(near, far)
				go l.carry(far, near)
			}
		}
	}()
	return l
}

func (l *line) carry(from, to net.Conn) {
	defer to.Close()
	for buffer := make([]byte, 64<<10); ; {
		size, err := from.Read(buffer)
		l.stall.RLock()
		_, _ = to.Write(buffer[:size])
		l.stall.RUnlock()
		if err != nil {
			return
		}
	}
}

func (l *line) cut() {
	_ = l.listener.Close() // it may have been cut before
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		conn.Close()
	}
}

// lineToStore is for the next start of the server.
func (w *world) lineToStore() *line {
	store, err := url.Parse(w.options.Store)
	require.NoError(w.t, err)
	l := newLine(w.t, store.Host)
	store.Host = l.listener.Addr().String()
	w.options.Store = store.String()
	return l
}

// database is the name of the server's.
func (w *world) database() string {
	store, err := url.Parse(w.options.Store)
	require.NoError(w.t, err)
	return store.Path[1:]
}

// sql runs a statement in the server's database.
func (w *world) sql(statement string) string {
	rows, err := services.postgres.Query(w.database(), statement)
	require.NoError(w.t, err)
	return rows
}
