package openloop

import (
	"errors"
	"net/netip"
	"syscall"
)

var errClosed = errors.New("the server closed the connection")

// connection has at most one call at a time. One that was closed is opened again for its next call.
type connection struct {
	sender *sender
	// fd is zero while it is closed.
	fd   int
	call call
	// unsent is the rest of a request that did not fit the socket, and partial the start of an answer.
	unsent, partial []byte
}

// network does the reads and writes of all connections.
type network struct {
	address netip.AddrPort
	poller  *poller
	open    map[int]*connection
	buffer  []byte
}

func newNetwork(address netip.AddrPort) (*network, error) {
	if !address.Addr().Is4() {
		return nil, errors.New("the open loop needs an IPv4 address")
	}
	p, err := newPoller()
	return &network{address: address, poller: p, open: map[int]*connection{}, buffer: make([]byte, 64<<10)}, err
}

// connect waits only before the load begins. Later, a full backlog at the server must not stop the other connections.
func (n *network) connect(c *connection, wait bool) error {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return err
	}
	c.fd, n.open[fd] = fd, c
	syscall.CloseOnExec(fd)
	if err := syscall.SetNonblock(fd, !wait); err != nil {
		return err
	}
	err = syscall.Connect(fd, &syscall.SockaddrInet4{Addr: n.address.Addr().As4(), Port: int(n.address.Port())})
	if err != nil && !errors.Is(err, syscall.EINPROGRESS) && !errors.Is(err, syscall.EINTR) {
		return err
	}
	return errors.Join(syscall.SetNonblock(fd, true), n.poller.add(fd))
}

func (n *network) send(c *connection) {
	var err error
	if c.fd == 0 {
		err = n.connect(c, false)
	}
	if err == nil {
		err = n.write(c, c.call.text)
	}
	if err != nil {
		n.fail(c, err)
	}
}

func (n *network) write(c *connection, text []byte) error {
	written, err := syscall.Write(c.fd, text)
	if err != nil && !errors.Is(err, syscall.EAGAIN) {
		return err
	}
	wasBlocked := len(c.unsent) > 0
	c.unsent = text[max(0, written):]
	if blocked := len(c.unsent) > 0; blocked != wasBlocked {
		return n.poller.watchWrites(c.fd, blocked)
	}
	return nil
}

// receive serves the connections that are ready. If none is, it may wait for a millisecond.
func (n *network) receive(wait bool) error {
	return n.poller.poll(wait, func(fd int) {
		c := n.open[fd]
		var err error
		if len(c.unsent) > 0 {
			err = n.write(c, c.unsent)
		}
		if err == nil {
			err = n.read(c)
		}
		if err != nil {
			n.fail(c, err)
		}
	})
}

func (n *network) read(c *connection) error {
	count, err := syscall.Read(c.fd, n.buffer)
	switch {
	case errors.Is(err, syscall.EAGAIN):
		return nil
	case err != nil:
		return err
	case count == 0 || c.call.encoded == nil: // bytes for no call can only be a farewell
		return errClosed
	}
	text := n.buffer[:count]
	if len(c.partial) > 0 {
		c.partial = append(c.partial, text...)
		text = c.partial
	}
	a, whole, err := parseAnswer(text)
	if !whole {
		if len(c.partial) == 0 {
			c.partial = append(c.partial, text...)
		}
		return err
	}
	c.sender.finish(c, a, nil)
	c.partial = c.partial[:0]
	if a.closes || len(c.unsent) > 0 {
		n.hangUp(c)
	}
	return nil
}

// fail closes a connection, and counts the error if a call was waiting on it.
func (n *network) fail(c *connection, err error) {
	n.hangUp(c)
	if c.call.encoded != nil {
		c.sender.finish(c, answer{}, err)
	}
}

func (n *network) hangUp(c *connection) {
	if c.fd != 0 {
		n.poller.remove(c.fd)
		_ = syscall.Close(c.fd) // nothing on it is wanted any more
		delete(n.open, c.fd)
	}
	c.fd, c.unsent, c.partial = 0, nil, nil
}

func (n *network) close() {
	for _, c := range n.open {
		n.hangUp(c)
	}
	n.poller.close()
}
