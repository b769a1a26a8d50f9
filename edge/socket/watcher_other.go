//go:build !linux

package socket

import "time"

// watcher notices when connections that nobody reads are hung up on. Without epoll, that takes a reader for each.
type watcher struct{}

func newWatcher() (*watcher, error) { return new(watcher), nil }

// watch calls hungUp when the peer closes, or sends anything at all, and also when the connection is closed here.
func (*watcher) watch(c *polled, hungUp func()) (token int32, err error) {
	go func() {
		_ = c.SetReadDeadline(time.Time{})
		_, _ = c.Read(make([]byte, 1))
		hungUp()
	}()
	return 0, nil
}

// forget has nothing to do: closing the connection ends its reader.
func (*watcher) forget(int32) {}

// close has nothing to do either.
func (*watcher) close() {}
