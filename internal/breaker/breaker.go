// Package breaker is a circuit breaker. It decides when a provider is down, and how often it may then be tried.
package breaker

import (
	"time"

	"caprun/internal/backoff"
	"caprun/internal/fault"
)

const (
	// A provider is down after this many failures in a row. One caller's failures may be its own doing, so
	// alone it takes more of them to hold back everybody.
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

// IsOutage reports whether a failure says that the provider is unwell, rather than something about the request.
func IsOutage(failure *fault.Error) bool {
	return failure != nil && failure.Retryable &&
		(failure.Code == fault.UpstreamUnavailable || failure.Code == fault.UpstreamTimeout || failure.Code == fault.InternalError)
}

// Succeeded records any sign of life.
func (t *Breaker) Succeeded() { *t = Breaker{} }

// Failed records an outage that the caller met.
func (t *Breaker) Failed(now time.Time, caller string, policy backoff.Policy) {
	wasDown := t.Down()
	if t.failures++; t.failures == 1 {
		t.firstCaller = caller
	}
	t.severalCallers = t.severalCallers || caller != t.firstCaller
	if t.Down() && !wasDown {
		t.planProbe(now, policy)
	}
}

// Down reports whether retries and polls are being held back.
func (t *Breaker) Down() bool {
	return t.failures >= downAfterOneCaller || t.severalCallers && t.failures >= downAfter
}

// Permit gives zero if a retry or a poll may go now. While the provider is down one goes in each period, as a
// probe, and the rest are told when to ask again, spread out so that they do not return together.
func (t *Breaker) Permit(now time.Time, policy backoff.Policy) time.Duration {
	switch {
	case !t.Down():
		return 0
	case now.Before(t.nextProbe):
		return t.nextProbe.Sub(now) + backoff.Jitter(t.period, 0, 1)
	}
	t.planProbe(now, policy)
	return 0
}

func (t *Breaker) planProbe(now time.Time, policy backoff.Policy) {
	t.probes++
	t.period = min(policy.Delay(t.probes), maxProbePeriod)
	t.nextProbe = now.Add(t.period)
}
