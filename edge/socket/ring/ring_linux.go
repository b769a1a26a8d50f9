package ring

import (
	"context"
	"errors"
	"net"
	"os"
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Ring serves connections until it is closed.
type Ring struct {
	shards  []*shard
	adopted atomic.Uint32
}

// New needs only epoll, unless it is to use io_uring. It then fails where the kernel lacks that, or does not allow it.
func New(useUring bool) (*Ring, error) {
	r := new(Ring)
	for range runtime.GOMAXPROCS(0) {
		s, err := newShard(useUring)
		if err != nil {
			r.Close(context.Background())
			return nil, err
		}
		r.shards = append(r.shards, s)
	}
	return r, nil
}

// Adopt takes a connection away from Go's poller. After a failure, such as for lack of descriptors, it is still usable.
func (r *Ring) Adopt(tcp *net.TCPConn) (*Conn, error) {
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	closed := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	if err := errors.Join(closed, os.NewSyscallError("fcntl", err)); err != nil {
		return nil, err
	}
	s := r.shards[r.adopted.Add(1)%uint32(len(r.shards))]
	c := newConn(s, int32(fd), tcp)
	if err := s.add(c); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	_ = tcp.Close() // the socket lives on in the duplicate
	return c, nil
}

// Close closes the connections that are still open, and waits for what they have queued for as long as ctx allows.
func (r *Ring) Close(ctx context.Context) {
	var remaining []*Conn
	for _, s := range r.shards {
		remaining = append(remaining, s.refuseMore()...)
	}
	for _, c := range remaining {
		_ = c.Close() // it may be closed already, and still sending
	}
	defer context.AfterFunc(ctx, func() {
		for _, c := range remaining {
			c.abort()
		}
	})()
	for _, s := range r.shards {
		s.stop()
	}
}
