//go:build !linux

package socket

import "time"

// Watcher notices when connections that nobody reads are hung up on. Without epoll, that takes a reader for each.
type Watcher struct{}

// NewWatcher starts one.
func NewWatcher() (*Watcher, error) { return new(Watcher), nil }

// Watch calls hungUp when the peer closes, or sends anything at all, and also when the connection is closed here.
func (*Watcher) Watch(c *Conn, hungUp func()) (token int32, err error) {
	go func() {
		_ = c.SetReadDeadline(time.Time{})
		_, _ = c.Read(make([]byte, 1))
		hungUp()
	}()
	return 0, nil
}

// Forget has nothing to do: closing the connection ends its reader.
func (*Watcher) Forget(int32) {}

// Close has nothing to do either.
func (*Watcher) Close() {}
