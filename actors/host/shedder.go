package host

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"
)

const (
	// A probe is sent after this many requests, but not more often than this.
	probeEvery    = 32
	probeInterval = 2 * time.Millisecond
	// minQueue is how many requests must have been ahead of a probe. With fewer, the delay has another cause, such
	// as a busy machine, and refusing them would not shorten it.
	minQueue = 100
	// A queue is standing once the wait has been above a tenth of the limit for twice the limit. Before that it is a
	// burst, and is worked off.
	standingFraction, standingTimes = 10, 2
	// overloadMemory is how long after a refusal the queue still counts as standing.
	overloadMemory = time.Second
	// Only so many quiet callers are spared, or a flood from very many callers would never be shed.
	refusalsPerSpared, maxCredit = 16, 1024
)

// Shedder refuses work that has waited too long for a processor.
//
// When the CPU is the limit, the queue is in the sockets and the scheduler, where nothing can be counted or timed.
// So a probe is sent through the same queue, and its age is how long the requests ahead of it have waited. While
// that is over the limit, requests are refused, which is cheap and so empties the queue quickly. Then all are
// admitted again, until it has grown back. The processor is never idle, and no admitted request has waited long.
//
// Callers who send little are refused last. An idle server sends no probe.
type Shedder struct {
	clock   clockwork.Clock
	maxWait time.Duration
	send    func()
	started time.Time

	requests atomic.Int64
	// sentAt is when the probe that is out was sent, counted from started, or zero.
	sentAt atomic.Int64
	// late says that waits are long enough to keep the records below.
	late atomic.Bool

	mu               sync.Mutex
	requestsAtSend   int64
	lastWait         time.Duration
	lastQueue        int64
	returnedAt       time.Duration
	lateAt, refuseAt time.Duration
	rates            *rates
	// credit grows with each refusal, and is spent on sparing quiet callers.
	credit int
}

// NewShedder makes one that calls send to put a probe in the queue. ProbeReturned must follow each send.
func NewShedder(clock clockwork.Clock, maxWait time.Duration, send func()) *Shedder {
	return &Shedder{clock: clock, maxWait: maxWait, send: send, started: clock.Now().Add(-time.Hour)}
}

// Admit reports whether a caller's request, which has just left the queue, should be served. A nil Shedder admits all.
func (s *Shedder) Admit(caller string, now time.Time) bool {
	if s == nil {
		return true
	}
	count, at := s.requests.Add(1), now.Sub(s.started)
	sentAt := time.Duration(s.sentAt.Load())
	if sentAt == 0 && count%probeEvery == 0 {
		s.probe(at)
	}
	if !s.late.Load() && (sentAt == 0 || at-sentAt < s.maxWait/standingFraction) {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.judge(caller, at)
}

func (s *Shedder) probe(at time.Duration) {
	s.mu.Lock()
	due := s.sentAt.Load() == 0 && at-s.returnedAt >= probeInterval
	if due {
		s.requestsAtSend = s.requests.Load()
		s.sentAt.Store(int64(at))
	}
	s.mu.Unlock()
	if due {
		s.send()
	}
}

// ProbeReturned says that the probe has left the queue.
func (s *Shedder) ProbeReturned() {
	at := s.clock.Since(s.started)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastWait, s.lastQueue = at-time.Duration(s.sentAt.Swap(0)), s.requests.Load()-s.requestsAtSend
	s.returnedAt = at
	if s.lastWait < s.maxWait/standingFraction && at-s.refuseAt > overloadMemory {
		s.late.Store(false)
		s.rates = nil
	}
}

func (s *Shedder) judge(caller string, at time.Duration) (admitted bool) {
	if !s.late.Swap(true) {
		s.lateAt, s.rates, s.credit = at, &rates{halvedAt: at}, maxCredit
	}
	quiet := s.rates.add(caller, at)
	wait, queue := s.lastWait, s.lastQueue
	if at-s.returnedAt > s.maxWait { // that probe says nothing of the present
		wait, queue = 0, 0
	}
	if sentAt := time.Duration(s.sentAt.Load()); sentAt != 0 {
		wait, queue = max(wait, at-sentAt), max(queue, s.requests.Load()-s.requestsAtSend)
	}
	standing := at-s.lateAt >= standingTimes*s.maxWait
	switch {
	case wait <= s.maxWait || queue < minQueue || !standing:
		return true
	case quiet && s.credit >= refusalsPerSpared:
		s.credit -= refusalsPerSpared
		return true
	}
	s.refuseAt, s.credit = at, min(s.credit+1, maxCredit)
	return false
}
