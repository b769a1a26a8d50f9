package outbound

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"slices"
	"sync"
	"time"

	"caprun/actors"
	"caprun/edge/socket"
)

const (
	maxConnections = actors.MaxCallsPerApp
	maxIdle        = 30 * time.Second
)

var errPoolFull = errors.New("too many connections")

// pool keeps connections to one origin.
//
// fasthttp's own pool hands out a connection without looking at it, and then cannot tell one that the provider had
// closed from a request that was read and dropped. Exactly that difference decides whether a call may be sent again.
type pool struct {
	ctx     context.Context
	address string
	tls     *tls.Config // nil for http

	mu      sync.Mutex
	idle    []*connection // most recently used last
	all     map[*connection]struct{}
	dialing int
}

type connection struct {
	net.Conn
	socket *socket.Conn
	// idleSince is zero until the connection has carried a request.
	idleSince time.Time
}

func (c *Client) pool(app string, target *url.URL) *pool {
	key := poolKey{app, target.Scheme + "://" + target.Host}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pools[key] == nil {
		p := &pool{ctx: c.ctx, all: map[*connection]struct{}{}}
		p.address = net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), map[string]string{"http": "80", "https": "443"}[target.Scheme]))
		if target.Scheme == "https" {
			p.tls = c.tls.Clone()
			p.tls.ServerName = target.Hostname()
		}
		c.pools[key] = p
	}
	return c.pools[key]
}

// take returns an idle connection, or nil. One that has been idle since before checkBefore is looked at first.
func (p *pool) take(checkBefore time.Time) *connection {
	for {
		p.mu.Lock()
		if len(p.idle) == 0 {
			p.mu.Unlock()
			return nil
		}
		conn := p.idle[len(p.idle)-1]
		p.idle = p.idle[:len(p.idle)-1]
		p.mu.Unlock()
		if conn.idleSince.After(checkBefore) || conn.socket.Quiet() {
			return conn
		}
		p.discard(conn)
	}
}

func (p *pool) dial(deadline time.Time) (*connection, error) {
	p.mu.Lock()
	if len(p.all)+p.dialing >= maxConnections {
		p.mu.Unlock()
		return nil, errPoolFull
	}
	p.dialing++
	p.mu.Unlock()

	conn, err := p.connect(deadline)

	p.mu.Lock()
	defer p.mu.Unlock()
	p.dialing--
	if err != nil {
		return nil, err
	}
	if err := p.ctx.Err(); err != nil {
		return nil, errors.Join(err, conn.socket.Close())
	}
	p.all[conn] = struct{}{}
	return conn, nil
}

func (p *pool) connect(deadline time.Time) (*connection, error) {
	ctx, cancel := context.WithDeadline(p.ctx, deadline)
	defer cancel()
	plain, err := new(net.Dialer).DialContext(ctx, "tcp", p.address)
	if err != nil {
		return nil, err
	}
	conn := &connection{socket: socket.Wrap(plain.(*net.TCPConn))}
	conn.Conn = conn.socket
	if p.tls != nil {
		secure := tls.Client(conn.socket, p.tls)
		if err := secure.HandshakeContext(ctx); err != nil {
			_ = plain.Close()
			return nil, err
		}
		conn.Conn = secure
	}
	return conn, nil
}

func (p *pool) keep(conn *connection, now time.Time) {
	conn.idleSince = now
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, conn)
}

// discard closes the socket itself: TLS would first try to say goodbye, and that can block.
func (p *pool) discard(conn *connection) {
	_ = conn.socket.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.all, conn)
}

func (p *pool) closeIdleSince(cutoff time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(conn *connection) bool {
		if conn.idleSince.After(cutoff) {
			return false
		}
		_ = conn.socket.Close()
		delete(p.all, conn)
		return true
	})
}

func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for conn := range p.all {
		_ = conn.socket.Close()
	}
}
