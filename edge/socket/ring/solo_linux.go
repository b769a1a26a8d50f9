package ring

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"caprun/edge/socket/direct"
)

const (
	// soloAfterRounds is how many times in a row a connection must have been alone in its round.
	soloAfterRounds = 8
	// maxSolos bounds, for a shard, the spare descriptors, and the connections whose load it cannot see.
	maxSolos = 4
)

// solo is how a connection waits for input while there is nothing to batch it with: in Go's poller, on a duplicate of
// its descriptor. Being woken by the shard takes a system call and a change of goroutine more.
type solo struct {
	file    *os.File
	raw     syscall.RawConn
	attempt func(fd uintptr) (finished bool)

	into  []byte
	got   int
	errno syscall.Errno
}

func (s *solo) tryReceive(fd uintptr) bool {
	s.got, s.errno = direct.Receive(fd, s.into)
	return s.errno != unix.EAGAIN
}

// awaitInput returns when something may have changed for the Read that waits.
func (c *Conn) awaitInput() {
	if c.shard.crowded.Load() {
		c.endSolo()
	} else if c.solo == nil && c.roundsAlone >= soloAfterRounds {
		c.startSolo()
	}
	s := c.solo
	if s == nil {
		c.changed.Wait()
		return
	}
	s.into, c.into = c.into, nil // so that no batch receives into it meanwhile
	c.mu.Unlock()
	err := s.raw.Read(s.attempt)
	c.mu.Lock()
	s.into, c.into = nil, s.into
	if err == nil {
		c.received(s.got, s.errno)
		c.readable = c.solo == nil // if the solo has ended meanwhile, the shard may have told of more input already
	} else {
		c.endSolo()
	}
}

// startSolo does nothing where it cannot, and the shard then goes on serving the connection.
func (c *Conn) startSolo() {
	c.roundsAlone = 0
	if c.shard.solos.Add(1) > maxSolos {
		c.shard.solos.Add(-1)
		return
	}
	fd, err := unix.FcntlInt(uintptr(c.fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		c.shard.solos.Add(-1)
		return
	}
	s := &solo{file: os.NewFile(uintptr(fd), "socket")}
	s.raw, _ = s.file.SyscallConn() // fails only for a nil file
	s.attempt, c.solo = s.tryReceive, s
	c.shard.listenFor(c.fd, outputEvents)
}

// endSolo also wakes the Read that waits.
func (c *Conn) endSolo() {
	if c.solo == nil {
		return
	}
	_ = c.solo.file.Close()
	c.solo, c.roundsAlone, c.readable = nil, 0, true
	c.shard.solos.Add(-1)
	c.shard.listenFor(c.fd, inputEvents|outputEvents)
}
