package socket

import (
	"syscall"
	"time"
)

// Unblock makes every later Write return at once. What the socket cannot take is kept, until Drain.
//
// That is how one goroutine writes to thousands of connections. It sits below TLS, which cannot resume a write
// that was cut short. From here on, only one goroutine at a time may Write or Drain.
func (c *Conn) Unblock() {
	c.unblocked, c.write.single = true, func(fd uintptr) { c.write.tryWrite(fd) }
}

// Backlogged reports whether bytes are waiting for Drain.
func (c *Conn) Backlogged() bool { return len(c.backlog) > 0 }

func (c *Conn) writeOrKeep(buffer []byte) (int, error) {
	written := 0
	if !c.Backlogged() {
		var err error
		if written, err = c.write.transfer("write", buffer, c.once); err != nil {
			return written, err
		}
	}
	c.backlog = append(c.backlog, buffer[written:]...)
	return len(buffer), nil
}

// once makes an attempt without waiting for the socket to be ready.
func (c *Conn) once(func(uintptr) bool) error { return c.raw.Control(c.write.single) }

// Drain waits until the socket has taken the backlog.
func (c *Conn) Drain(timeout time.Duration) error {
	if !c.Backlogged() {
		return nil
	}
	if err := c.SetWriteDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	written, err := c.write.transfer("write", c.backlog, c.raw.Write)
	if c.backlog = c.backlog[written:]; len(c.backlog) == 0 {
		c.backlog = nil
	}
	return err
}

// Shutdown ends both directions, which also wakes a Drain. The descriptor stays open until Close.
func (c *Conn) Shutdown() {
	_ = c.raw.Control(func(fd uintptr) { _ = syscall.Shutdown(int(fd), syscall.SHUT_RDWR) }) // fails only if it is closed
}
