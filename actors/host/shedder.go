package host

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"

	"caprun/internal/fault"
)

const (
	// A probe is sent after this many requests, but not more often than this.
	probeEvery    = 32
	probeInterval = 2 * time.Millisecond
	// A wait is long once it is this fraction of the limit.
	longFraction = 10
	// minLongWaits in a row tell an overload from a burst or a stall, which is worked off.
	minLongWaits = 2
	// minQueue is how many requests must have been ahead of a probe. With fewer, the delay has another cause, such
	// as a busy machine, and refusing them would not shorten it.
	minQueue = 100
	// minWindow requests are admitted for each probe, however long the wait.
	minWindow = 4
	// calmPeriod without a refusal ends an overload.
	calmPeriod = 200 * time.Millisecond
	// Only so many quiet callers are spared, or a flood from very many callers would never be shed.
	refusalsPerSpared, maxCredit = 16, 1024
)

// ErrOverloaded answers the requests that a Shedder refuses.
var ErrOverloaded = fault.New(fault.Overloaded, "caprun has more requests than it can serve in time").WithRetryAfter(time.Second)

// Shedder refuses work when it has to wait too long for a processor.
//
// When the CPU is the limit, the queue is in the sockets and the scheduler, where nothing can be counted or timed.
// So a probe is sent through the same queue, and its delay is that of the requests around it. An overload begins
// when that delay is over the limit and still growing. From then on only a window of requests is admitted for each
// trip of the probe, and the window is steered to keep a trip at half the limit. As with TCP's window, an idle
// processor makes the trips quick, so nothing is refused that there is time for.
//
// Callers who send little are refused last. An idle server sends no probe.
type Shedder struct {
	clock   clockwork.Clock
	maxWait time.Duration
	send    func()
	// All times are counted from origin.
	origin time.Time

	requests atomic.Int64
	// watching says that waits are long, and that every request is judged.
	watching atomic.Bool

	mu sync.Mutex
	// sentAt is zero unless a probe is out.
	sentAt               time.Duration
	requestsAtSend       int64
	lastWait, returnedAt time.Duration
	longWaits            int
	rates                *rates
	// window is zero outside an overload. admitted is the part of it that this trip has used.
	window    float64
	admitted  int
	refusedAt time.Duration
	// credit grows with each refusal, and is spent on sparing quiet callers.
	credit int
}

// NewShedder makes one that calls send to put a probe in the queue. ProbeReturned must follow each send.
func NewShedder(clock clockwork.Clock, maxWait time.Duration, send func()) *Shedder {
	return &Shedder{clock: clock, maxWait: maxWait, send: send, origin: clock.Now().Add(-time.Hour)}
}

// Admit reports whether a caller's request, which has just left the queue, should be served. A nil Shedder admits all.
func (s *Shedder) Admit(caller string, now time.Time) bool {
	if s == nil {
		return true
	}
	count, watching := s.requests.Add(1), s.watching.Load()
	if !watching && count%probeEvery != 0 {
		return true
	}
	at := now.Sub(s.origin)
	s.mu.Lock()
	probing := s.sentAt == 0 && (watching || at-s.returnedAt >= probeInterval)
	if probing {
		s.sentAt, s.requestsAtSend = at, count
	}
	admitted := s.rates == nil || s.judge(caller, at)
	s.mu.Unlock()
	if probing {
		s.send()
	}
	return admitted
}

func (s *Shedder) judge(caller string, at time.Duration) (admitted bool) {
	quiet := s.rates.add(caller, at)
	if s.window == 0 {
		wait, queue := at-s.sentAt, s.requests.Load()-s.requestsAtSend
		if wait <= max(s.maxWait, s.lastWait) || queue < minQueue || s.longWaits < minLongWaits {
			return true
		}
		s.window, s.admitted, s.credit = minQueue/2, minQueue, maxCredit
	}
	switch {
	case float64(s.admitted) < s.window:
		s.admitted++
		return true
	case quiet && s.credit >= refusalsPerSpared:
		s.credit -= refusalsPerSpared
		return true
	}
	s.refusedAt, s.credit = at, min(s.credit+1, maxCredit)
	return false
}

// ProbeReturned says that the probe has left the queue.
func (s *Shedder) ProbeReturned() {
	at := s.clock.Since(s.origin)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastWait, s.returnedAt, s.sentAt = at-s.sentAt, at, 0
	s.steer(at)
	s.longWaits++
	if s.lastWait < s.maxWait/longFraction {
		s.longWaits = 0
	}
	watching := s.longWaits > 0 || s.window > 0
	if !watching {
		s.rates = nil
	} else if s.rates == nil {
		s.rates = &rates{halvedAt: at}
	}
	s.watching.Store(watching)
}

// steer moves the window in small steps, because most of a request's work comes a trip or two after it is admitted.
func (s *Shedder) steer(at time.Duration) {
	target := s.maxWait / 2
	switch {
	case s.window == 0:
	case at-s.refusedAt > calmPeriod:
		s.window = 0
	case s.lastWait > target || float64(s.admitted) >= s.window:
		shortfall := float64(target-s.lastWait) / float64(target)
		s.window = max(minWindow, s.window*(1+max(-1, shortfall)/4))
	}
	s.admitted = 0
}
