package ring

import (
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"caprun/edge/socket/direct"
)

// maxQueuedBytes is the most that Write copies for a connection, unless that is unblocked.
const maxQueuedBytes = 32 << 10

type buffer struct{ bytes []byte }

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// Write implements net.Conn.
func (c *Conn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	n, batchFull, err := c.write(p)
	c.mu.Unlock()
	if batchFull {
		c.shard.flush()
	}
	return n, err
}

func (c *Conn) write(p []byte) (n int, batchFull bool, err error) {
	if err := c.writeError(); err != nil || len(p) == 0 {
		return 0, false, err
	}
	size := len(p)
	if c.queued != nil {
		size += len(c.queued.bytes)
	}
	if size > maxQueuedBytes || c.solo != nil || c.shard.alone.Load() && c.shard.alone.Swap(false) {
		n, err = c.writeThrough(p)
		return n, false, err
	}
	c.queue(p)
	return len(p), !c.full && c.shard.enqueue(c, len(p)), nil
}

// writeThrough sends what is queued and then p, with system calls of its own.
func (c *Conn) writeThrough(p []byte) (written int, err error) {
	for err == nil {
		c.sendQueued()
		if !c.full && c.writeErrno == 0 {
			n, errno := direct.Send(uintptr(c.fd), p[written:])
			written += n
			c.sent(0, errno)
		}
		switch {
		case c.writeErrno != 0:
		case written == len(p) && c.queued == nil:
			return written, nil
		case c.unblocked && len(p) > 0:
			c.queue(p[written:])
			return len(p), nil
		default:
			c.changed.Wait()
		}
		err = c.writeError()
	}
	return written, err
}

// awaitQueued returns when the socket has taken all that is queued.
func (c *Conn) awaitQueued() error {
	if err := c.writeError(); err != nil {
		return err
	}
	_, err := c.writeThrough(nil)
	return err
}

func (c *Conn) writeError() error {
	switch {
	case c.closed:
		return c.failed("write", net.ErrClosed)
	case c.writeErrno != 0:
		return c.failed("write", c.writeErrno)
	case c.writeBy.passed:
		return c.failed("write", os.ErrDeadlineExceeded)
	}
	return nil
}

func (c *Conn) queue(p []byte) {
	if c.queued == nil {
		c.queued = buffers.Get().(*buffer)
	}
	c.queued.bytes = append(c.queued.bytes, p...)
}

func (c *Conn) dropQueued() {
	if c.queued != nil && cap(c.queued.bytes) <= 2*maxQueuedBytes {
		c.queued.bytes = c.queued.bytes[:0]
		buffers.Put(c.queued)
	}
	c.queued = nil
}

// sendQueued does not wait for the next batch. Afterwards nothing is queued, or the socket is full.
func (c *Conn) sendQueued() {
	if c.canSend() {
		c.sent(direct.Send(uintptr(c.fd), c.queued.bytes))
	}
}

// sent takes the result of a send, in which n bytes of the queue went.
func (c *Conn) sent(n int, errno syscall.Errno) {
	switch {
	case n > 0 && n == len(c.queued.bytes):
		c.dropQueued()
	case n > 0:
		c.queued.bytes = append(c.queued.bytes[:0], c.queued.bytes[n:]...)
	}
	switch errno {
	case 0, unix.EINTR:
	case unix.EAGAIN:
		c.full = true
	default:
		c.fail(errno)
	}
	if c.closed && c.queued == nil {
		c.release()
	}
}

// fail also ends the input, or a Read would wait for the answer to what was never sent.
func (c *Conn) fail(errno syscall.Errno) {
	c.writeErrno = errno
	c.dropQueued()
	_ = unix.Shutdown(int(c.fd), unix.SHUT_RDWR) // fails if the peer has reset the connection, which ends it too
	c.changed.Broadcast()
}

// CloseWrite ends the output, after what is queued.
func (c *Conn) CloseWrite() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.awaitQueued(); err != nil {
		return err
	}
	c.writeErrno = unix.EPIPE
	if err := unix.Shutdown(int(c.fd), unix.SHUT_WR); err != nil {
		return c.failed("close", err)
	}
	return nil
}

// Unblock also frees the timers, which a connection that is parked for hours does not need.
func (c *Conn) Unblock() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.unblocked = true
		c.readBy.clear()
		c.writeBy.clear()
	}
}

// Backlogged does not count bytes that are only waiting for their batch.
func (c *Conn) Backlogged() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.full && c.queued != nil
}

// Drain waits until the socket has taken all that was written.
func (c *Conn) Drain(timeout time.Duration) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sendQueued()
	if c.closed || c.queued == nil {
		return c.writeError()
	}
	c.setDeadline(&c.writeBy, time.Now().Add(timeout))
	err := c.awaitQueued()
	if !c.closed {
		c.writeBy.clear()
	}
	return err
}
