package socket

import (
	"errors"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// watcher notices when connections that nobody reads are hung up on. One epoll set and one goroutine serve them
// all, where a reader for each would cost more memory than the rest of an idle subscriber.
type watcher struct {
	epoll   *os.File
	fd      int
	running sync.WaitGroup

	mu      sync.Mutex
	next    int32
	watched map[int32]func()
}

func newWatcher() (*watcher, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	// As a non-blocking file, the set is itself waited for by Go's poller, and takes no thread.
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	w := &watcher{epoll: os.NewFile(uintptr(fd), "epoll"), fd: fd, watched: map[int32]func(){}}
	raw, err := w.epoll.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, w.epoll.Close())
	}
	w.running.Go(func() { _ = raw.Read(w.collect) }) // returns when the set is closed
	return w, nil
}

func (w *watcher) collect(fd uintptr) (finished bool) {
	var events [128]unix.EpollEvent
	for {
		count, err := unix.EpollWait(int(fd), events[:], 0)
		if count <= 0 && !errors.Is(err, unix.EINTR) {
			return false
		}
		for _, event := range events[:max(0, count)] {
			if hungUp := w.take(event.Fd); hungUp != nil {
				hungUp()
			}
		}
	}
}

func (w *watcher) take(token int32) func() {
	w.mu.Lock()
	defer w.mu.Unlock()
	hungUp := w.watched[token]
	delete(w.watched, token)
	return hungUp
}

// watch calls hungUp when the peer closes, or sends anything at all. It returns a token for forget.
// A token stands for the connection because its descriptor may be another's by the time an event is read.
func (w *watcher) watch(c *polled, hungUp func()) (token int32, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.watched == nil {
		return 0, os.ErrClosed
	}
	for w.next++; w.next == 0 || w.watched[w.next] != nil; {
		w.next++
	}
	event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLONESHOT, Fd: w.next}
	closed := c.raw.Control(func(fd uintptr) { err = unix.EpollCtl(w.fd, unix.EPOLL_CTL_ADD, int(fd), &event) })
	if err = errors.Join(closed, err); err == nil {
		w.watched[w.next] = hungUp
	}
	return w.next, err
}

// forget goes with closing the connection, which takes it out of the set.
func (w *watcher) forget(token int32) { w.take(token) }

func (w *watcher) close() {
	w.mu.Lock()
	w.watched = nil
	w.mu.Unlock()
	_ = w.epoll.Close()
	w.running.Wait()
}
