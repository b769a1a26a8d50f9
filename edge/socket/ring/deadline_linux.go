package ring

import (
	"net"
	"time"
)

// deadline is one direction's. A server moves it later for every request, and that is only noted: the timer stays as
// it is, and is set again if it fires early.
type deadline struct {
	wanted, armed time.Time
	timer         *time.Timer
	passed        bool
}

func (d *deadline) clear() {
	if d.timer != nil {
		d.timer.Stop()
	}
	*d = deadline{}
}

// SetDeadline implements net.Conn.
func (c *Conn) SetDeadline(t time.Time) error { return c.setDeadlines(t, &c.readBy, &c.writeBy) }

// SetReadDeadline implements net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.setDeadlines(t, &c.readBy) }

// SetWriteDeadline implements net.Conn.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.setDeadlines(t, &c.writeBy) }

func (c *Conn) setDeadlines(t time.Time, deadlines ...*deadline) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return c.failed("set", net.ErrClosed)
	}
	for _, d := range deadlines {
		c.setDeadline(d, t)
	}
	return nil
}

func (c *Conn) setDeadline(d *deadline, t time.Time) {
	d.wanted, d.passed = t, false
	if t.IsZero() || !d.armed.IsZero() && !t.Before(d.armed) {
		return
	}
	switch left := time.Until(t); {
	case left <= 0:
		d.passed = true
		c.endSolo()
		c.changed.Broadcast()
	case d.timer == nil:
		d.armed, d.timer = t, time.AfterFunc(left, func() { c.timerFired(d) })
	default:
		d.armed = t
		d.timer.Reset(left)
	}
}

func (c *Conn) timerFired(d *deadline) {
	c.mu.Lock()
	defer c.mu.Unlock()
	d.armed = time.Time{}
	c.setDeadline(d, d.wanted)
}
