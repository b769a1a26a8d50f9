package cluster

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"time"
)

// A link is the connection on which one node sends its batches to another, each after its length. It goes to
// Proto.Actor's port, with the same TLS, and its first byte tells it from gRPC. Through Proto.Actor a batch would pass
// four goroutines and be copied five times, which costs as much as serving several requests.
const (
	secureLink, plainLink = 0xc1, 0xc2
	lengthBytes           = 4
	connectTimeout        = 5 * time.Second
	// After linkTimeout without a message, a link is taken for cut off.
	linkTimeout = 20 * time.Second
)

type link struct {
	net.Conn
	// socket is what gets closed. TLS would first try to say goodbye, and that can block.
	socket   net.Conn
	openedAt time.Time
}

func (n *Node) linkByte() byte {
	if n.tls == nil {
		return plainLink
	}
	return secureLink
}

func (n *Node) newLink(tcp *net.TCPConn, secure func(net.Conn, *tls.Config) *tls.Conn) *link {
	socket := n.config.Link(tcp)
	l := &link{socket, socket, time.Now()}
	if n.tls != nil {
		l.Conn = secure(socket, n.tls)
	}
	return l
}

func (l *link) close() {
	if l != nil {
		_ = l.socket.Close() // it may be closed already
	}
}

func (l *link) shakeHands(ctx context.Context) error {
	secure, isTLS := l.Conn.(*tls.Conn)
	if !isTLS {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	return secure.HandshakeContext(ctx)
}

// receiveBatches reads a link from another node until that ends, or this node has closed.
func (n *Node) receiveBatches(tcp *net.TCPConn) {
	l := n.newLink(tcp, tls.Server)
	defer l.close()
	defer context.AfterFunc(n.closed, l.close)()
	if l.shakeHands(n.closed) != nil {
		return
	}
	reader := bufio.NewReader(l)
	var length [lengthBytes]byte
	for l.SetDeadline(time.Now().Add(linkTimeout)) == nil {
		if _, err := io.ReadFull(reader, length[:]); err != nil {
			return
		}
		message := make([]byte, binary.BigEndian.Uint32(length[:])) // the answers in it are read later
		if _, err := io.ReadFull(reader, message); err != nil {
			return
		}
		n.receive(message)
	}
}

// sendBatches goes on until the peer is forgotten.
func (p *peer) sendBatches() {
	var frame []byte
	for range p.outbox.ready {
		var to *link
		var last bool
		frame, to, last = p.takeBatch(frame[:0])
		if len(frame) > 0 && to == nil && !last {
			to = p.connect()
		}
		if len(frame) > 0 && to != nil {
			p.node.config.Sent.Inc()
			if _, err := to.Write(frame); err != nil {
				to.close()
			}
		}
		if last {
			to.close()
			return
		}
		if cap(frame) > maxKeptBytes {
			frame = nil
		}
	}
}

// connect gives nil if the peer cannot be reached. Its next ping tries again.
func (p *peer) connect() *link {
	l, err := p.node.dial(p.port.Address)
	if err != nil {
		p.disconnected()
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.link = l
	go func() {
		_, _ = l.Read(make([]byte, 1)) // nothing comes back, so this returns when the link has ended
		l.close()
		p.disconnected()
	}()
	return l
}

func (n *Node) dial(address string) (*link, error) {
	tcp, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(n.closed, "tcp", address)
	if err != nil {
		return nil, err
	}
	l := n.newLink(tcp.(*net.TCPConn), tls.Client)
	if _, err = l.socket.Write([]byte{n.linkByte()}); err == nil {
		err = l.shakeHands(n.closed)
	}
	if err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}
