// Package breaker is a circuit breaker. It decides when a provider is down, and how often it may then be tried.
package breaker

import (
	"time"

	"caprun/internal/backoff"
	"caprun/internal/fault"
)

const (
	// A provider is down after this many failures in a row. It takes more when they all come from one caller,
	// whose own requests may be the cause.
	downAfter          = 10
	downAfterOneCaller = 30
	// maxProbePeriod bounds how long a recovery can go unnoticed.
	maxProbePeriod = 30 * time.Second
)

// Breaker follows one capability. The zero value is healthy.
type Breaker struct {
	failures       int
	firstCaller    string
	severalCallers bool

	probes    int
	period    time.Duration
	nextProbe time.Time
}

// IsOutage reports whether a failure is the provider's own trouble, rather than something about the request.
func IsOutage(failure *fault.Error) bool {
	if failure == nil || !failure.Retryable {
		return false
	}
	code := failure.Code
	return code == fault.UpstreamUnavailable || code == fault.UpstreamTimeout || code == fault.InternalError
}

// Succeeded records an answer that was not an outage, which closes the breaker.
func (b *Breaker) Succeeded() { *b = Breaker{} }

// Failed records an outage that the caller met.
func (b *Breaker) Failed(now time.Time, caller string, policy backoff.Policy) {
	wasDown := b.Down()
	b.failures++
	if b.failures == 1 {
		b.firstCaller = caller
	}
	b.severalCallers = b.severalCallers || caller != b.firstCaller
	if b.Down() && !wasDown {
		b.planProbe(now, policy)
	}
}

// Down reports whether retries and polls are being held back.
func (b *Breaker) Down() bool {
	return b.failures >= downAfterOneCaller || b.severalCallers && b.failures >= downAfter
}

// Permit gives zero if a retry or a poll may go now. While the provider is down one goes in each period, as a
// probe, and the rest are told when to ask again, spread out so that they do not return together.
func (b *Breaker) Permit(now time.Time, policy backoff.Policy) time.Duration {
	switch {
	case !b.Down():
		return 0
	case now.Before(b.nextProbe):
		return b.nextProbe.Sub(now) + backoff.Jitter(b.period, 0, 1)
	}
	b.planProbe(now, policy)
	return 0
}

func (b *Breaker) planProbe(now time.Time, policy backoff.Policy) {
	b.probes++
	b.period = min(policy.Delay(b.probes), maxProbePeriod)
	b.nextProbe = now.Add(b.period)
}
