package socket

import (
	"errors"
	"net"

	"caprun/edge/socket/direct"
)

// Probe is a connection of the server to itself. A byte that is sent on it waits in the same queue as clients'
// requests do, so its delay shows theirs.
type Probe struct {
	sender   *polled
	receiver Conn
}

// NewProbe connects over the loopback interface.
func (o *IO) NewProbe() (*Probe, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	sender, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	if err != nil {
		return nil, err
	}
	for {
		accepted, err := listener.AcceptTCP()
		if err != nil {
			return nil, errors.Join(err, sender.Close())
		}
		if accepted.RemoteAddr().String() == sender.LocalAddr().String() {
			return &Probe{newPolled(sender), o.Wrap(accepted)}, nil
		}
		_ = accepted.Close() // another program got there first
	}
}

// Send never blocks, as long as few bytes are out at once.
func (p *Probe) Send() {
	_ = p.sender.raw.Control(func(fd uintptr) { _, _ = direct.Send(fd, []byte{0}) }) // it fails only after Close
}

// Receive calls arrived for each Send, until Close.
func (p *Probe) Receive(arrived func()) {
	for buffer := make([]byte, 1); ; arrived() {
		if _, err := p.receiver.Read(buffer); err != nil {
			return
		}
	}
}

// Close ends both sides.
func (p *Probe) Close() error { return errors.Join(p.receiver.Close(), p.sender.Close()) }
