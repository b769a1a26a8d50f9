package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"

	"caprun/edge/socket/direct"
)

// polled is a Conn on Go's poller. It saves two costs that together were a tenth of a cached read.
//
// A server moves its deadlines three times for each request, and each move reorders the runtime's timers. Here a
// deadline that moves later is only noted: the earlier one stays armed, and if it fires, the wait goes on.
//
// And the socket never blocks, so its system calls need not tell the scheduler that they might.
type polled struct {
	*net.TCPConn
	raw         syscall.RawConn
	read, write direction
	asking      asking

	unblocked bool
	backlog   []byte
}

type direction struct {
	// busy is held for a whole Read or Write, whose state is kept here so that a call allocates nothing.
	busy    sync.Mutex
	buffer  []byte
	done    int
	errno   error
	attempt func(fd uintptr) (finished bool)
	single  func(fd uintptr)

	mu            sync.Mutex
	wanted, armed time.Time
	arm           func(time.Time) error
}

func newPolled(tcp *net.TCPConn) *polled {
	c := &polled{TCPConn: tcp}
	c.raw, _ = tcp.SyscallConn() // fails only for a nil connection
	c.read.attempt, c.read.arm = c.read.tryRead, tcp.SetReadDeadline
	c.write.attempt, c.write.arm = c.write.tryWrite, tcp.SetWriteDeadline
	return c
}

// Read implements net.Conn.
func (c *polled) Read(buffer []byte) (int, error) {
	if len(buffer) == 0 {
		return 0, nil
	}
	n, err := c.read.transfer("read", buffer, c.raw.Read, c.read.attempt)
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

// Write implements net.Conn.
func (c *polled) Write(buffer []byte) (int, error) {
	if c.unblocked {
		return c.writeOrKeep(buffer)
	}
	// Under load, the goroutines that are ready go first, and then all of them write in a row. A peer is then woken
	// once for many messages, and waking one for each was an eighth of a cached read. With none ready, this returns at once.
	runtime.Gosched()
	return c.write.transfer("write", buffer, c.raw.Write, c.write.attempt)
}

func (d *direction) transfer(op string, buffer []byte, await func(func(uintptr) bool) error, attempt func(uintptr) bool) (int, error) {
	d.busy.Lock()
	defer d.busy.Unlock()
	d.buffer, d.done, d.errno = buffer, 0, nil
	err := await(attempt)
	for err != nil && errors.Is(err, os.ErrDeadlineExceeded) && d.rearm() {
		err = await(attempt)
	}
	d.buffer = nil
	if err == nil && d.errno != nil {
		err = &net.OpError{Op: op, Net: "tcp", Err: d.errno}
	}
	return d.done, err
}

func (d *direction) tryRead(fd uintptr) bool { return d.note(direct.Receive(fd, d.buffer)) }

func (d *direction) tryWrite(fd uintptr) bool { return d.note(direct.Send(fd, d.buffer[d.done:])) }

// note records a system call's result, and reports false if it has to be made again when the socket is ready.
func (d *direction) note(n int, errno syscall.Errno) bool {
	d.done += n
	if errno != 0 && errno != syscall.EAGAIN {
		d.errno = errno
	}
	return errno != syscall.EAGAIN
}

// SetDeadline implements net.Conn.
func (c *polled) SetDeadline(t time.Time) error { return errors.Join(c.read.want(t), c.write.want(t)) }

// SetReadDeadline implements net.Conn.
func (c *polled) SetReadDeadline(t time.Time) error { return c.read.want(t) }

// SetWriteDeadline implements net.Conn.
func (c *polled) SetWriteDeadline(t time.Time) error { return c.write.want(t) }

func (d *direction) want(deadline time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.wanted = deadline
	if deadline.IsZero() || !d.armed.IsZero() && !deadline.Before(d.armed) {
		return nil
	}
	d.armed = deadline
	return d.arm(deadline)
}

// rearm follows a timeout, and reports whether it was only that of an earlier deadline.
func (d *direction) rearm() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.wanted.IsZero() && time.Until(d.wanted) <= 0 {
		return false
	}
	d.armed = d.wanted
	return d.arm(d.wanted) == nil
}

// ReadFrom keeps io.Copy from going around Write, where an outdated deadline would count.
func (c *polled) ReadFrom(r io.Reader) (int64, error) { return io.Copy(struct{ io.Writer }{c}, r) }

// WriteTo does the same for Read.
func (c *polled) WriteTo(w io.Writer) (int64, error) { return io.Copy(w, struct{ io.Reader }{c}) }

func (c *polled) Quiet() bool { return c.QuietNow() }

func (c *polled) QuietNow() (quiet bool) {
	return c.raw.Control(func(fd uintptr) { quiet = direct.Quiet(fd) }) == nil && quiet
}

func (c *polled) Prefer() {}

// Watch takes a reader for each connection, which also calls hungUp when the connection is closed here.
func (c *polled) Watch(hungUp func()) error {
	if err := c.SetReadDeadline(time.Time{}); err != nil {
		return err
	}
	go func() {
		_, _ = c.Read(make([]byte, 1))
		hungUp()
	}()
	return nil
}
