package ring

import (
	"errors"
	"maps"
	"net"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// A batch has room for a send and a receive on each of its connections.
	maxBatchConns = maxOperations / 2
	// A writer sends the batch itself once it has this many bytes, or is full. That bounds what a fan-out copies.
	maxBatchBytes = 256 << 10
	// maxYields bounds how often the sender steps back for goroutines that may add to its batch.
	maxYields = 4
	// yieldsPerBatch lets a full batch of goroutines run. The scheduler comes back to one that yields after 61 others.
	yieldsPerBatch = maxBatchConns/61 + 2

	inputEvents  = unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLPRI | unix.EPOLLET
	outputEvents = unix.EPOLLOUT | unix.EPOLLET
)

// shard batches the system calls of its connections. Locks are taken in the order flushing, a Conn's mu, mu.
type shard struct {
	epoll   *os.File
	epollFD int
	// preferredFD is a second set, for some of the first one's connections. It is looked at only when that has a queue.
	preferredFD int
	written     chan struct{}
	// alone says that the latest round had one connection. The next Write clears it, and is not queued.
	alone atomic.Bool
	// crowded says that it had more.
	crowded       atomic.Bool
	solos         atomic.Int32
	open, running sync.WaitGroup

	mu      sync.Mutex
	conns   map[int32]*Conn
	closing bool
	// due are the connections that the next flush looks at.
	due      []*Conn
	dueBytes int

	flushing   sync.Mutex
	uring      *uring
	spare      []*Conn
	operations []operation
}

func newShard(useUring bool) (_ *shard, err error) {
	s := &shard{conns: map[int32]*Conn{}, written: make(chan struct{}, 1)}
	if s.preferredFD, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	if useUring {
		s.uring, err = newUring()
	}
	if err == nil {
		err = s.start()
	}
	if err != nil {
		s.uring.close()
		return nil, errors.Join(err, unix.Close(s.preferredFD))
	}
	return s, nil
}

func (s *shard) start() error {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	// As a non-blocking file, the set is itself waited for by Go's poller, and takes no thread.
	if err := unix.SetNonblock(fd, true); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	s.epoll, s.epollFD = os.NewFile(uintptr(fd), "epoll"), fd
	raw, err := s.epoll.SyscallConn()
	if err != nil {
		return errors.Join(err, s.epoll.Close())
	}
	s.running.Go(func() { _ = raw.Read(s.poll) }) // returns when the set is closed
	s.running.Go(s.send)
	return nil
}

func (s *shard) add(c *Conn) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing {
		return net.ErrClosed
	}
	event := unix.EpollEvent{Events: inputEvents | outputEvents, Fd: c.fd}
	if err := unix.EpollCtl(s.epollFD, unix.EPOLL_CTL_ADD, int(c.fd), &event); err != nil {
		return os.NewSyscallError("epoll_ctl", err)
	}
	s.conns[c.fd] = c
	s.open.Add(1)
	return nil
}

// listenFor changes the events of a connection that is in the set, which cannot fail. Those that hold already are reported.
func (s *shard) listenFor(fd int32, events uint32) {
	_ = unix.EpollCtl(s.epollFD, unix.EPOLL_CTL_MOD, int(fd), &unix.EpollEvent{Events: events, Fd: fd})
}

// remove closes the descriptor, which also takes it out of the set.
func (s *shard) remove(fd int32) {
	s.mu.Lock()
	delete(s.conns, fd)
	s.mu.Unlock()
	_ = unix.Close(int(fd)) // a socket has no failure to report here
	s.open.Done()
}

// refuseMore returns the connections that there are.
func (s *shard) refuseMore() []*Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closing = true
	return slices.Collect(maps.Values(s.conns))
}

// stop waits for the last connection to go.
func (s *shard) stop() {
	s.open.Wait()
	_ = s.epoll.Close()
	close(s.written)
	s.running.Wait()
	s.uring.close()
	_ = unix.Close(s.preferredFD)
}

// poll receives for the connections that have input. It is called whenever the set has events, and is never finished.
func (s *shard) poll(epoll uintptr) (finished bool) {
	for s.receive(epoll) == maxBatchConns {
		// The rest waits in the set, which is first come, first served. Go's run queues are not, once they overflow.
		yield()
		if s.receive(uintptr(s.preferredFD)) > 0 {
			yield()
		}
	}
	return false
}

func yield() {
	for range yieldsPerBatch {
		runtime.Gosched()
	}
}

// receive serves one batch of a set's events, and returns how many those were.
func (s *shard) receive(epoll uintptr) int {
	var (
		events [maxBatchConns]unix.EpollEvent
		conns  [maxBatchConns]*Conn
	)
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, epoll, uintptr(unsafe.Pointer(&events)), maxBatchConns, 0, 0, 0)
	if errno == unix.EINTR {
		return s.receive(epoll)
	}
	if errno != 0 || n == 0 {
		return 0
	}
	s.alone.Store(n == 1)
	s.crowded.Store(n > 1)
	s.mu.Lock()
	for i := range n {
		conns[i] = s.conns[events[i].Fd]
	}
	s.mu.Unlock()
	for i, c := range conns[:n] {
		if c != nil {
			c.handleEvent(events[i].Events, n == 1)
		}
	}
	s.flush()
	return int(n)
}

// enqueue has the next flush look at a connection, whose lock is held. It reports whether the batch is full.
func (s *shard) enqueue(c *Conn, bytes int) (full bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !c.due {
		c.due, s.due = true, append(s.due, c)
	}
	if bytes > 0 && s.dueBytes == 0 {
		select {
		case s.written <- struct{}{}:
		default:
		}
	}
	s.dueBytes += bytes
	return len(s.due) >= maxBatchConns || s.dueBytes >= maxBatchBytes
}

// send flushes what has been written, once the goroutines that are ready have had their turn to add to it.
func (s *shard) send() {
	for range s.written {
		for yields, before := 0, 0; yields < maxYields; yields++ {
			s.mu.Lock()
			now := s.dueBytes
			s.mu.Unlock()
			if now == before {
				break
			}
			before = now
			runtime.Gosched()
		}
		s.flush()
	}
}

func (s *shard) flush() {
	s.flushing.Lock()
	defer s.flushing.Unlock()
	s.mu.Lock()
	due := s.due
	s.due, s.dueBytes = s.spare[:0], 0
	s.mu.Unlock()
	for batch := range slices.Chunk(due, maxBatchConns) {
		s.transfer(batch)
	}
	clear(due)
	s.spare = due
}

// transfer holds each connection's lock for as long as the kernel has its descriptor and its buffers.
func (s *shard) transfer(batch []*Conn) {
	operations := s.operations[:0]
	for _, c := range batch {
		c.mu.Lock()
		c.due = false
		operations = c.appendOperations(operations)
	}
	s.uring.run(operations)
	results := operations
	for _, c := range batch {
		for fd := c.fd; len(results) > 0 && results[0].fd == fd; results = results[1:] {
			c.complete(&results[0])
		}
		c.mu.Unlock()
	}
	clear(operations)
	s.operations = operations
}
