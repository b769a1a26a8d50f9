// Package backoff decides whether and when a failed attempt is made again.
package backoff

import (
	"math"
	"math/rand/v2"
	"time"

	"caprun/internal/fault"
)

// Policy is exponential backoff with jitter.
type Policy struct {
	Base, Max time.Duration
	Retries   int
}

// longestAsked is the longest wait that a provider can ask for. An approved action should not go off weeks later.
const longestAsked = 24 * time.Hour

// Default is the policy of an app that states none.
var Default = Policy{Base: time.Second, Max: 300 * time.Second, Retries: 3}

// Next gives the wait before another attempt, after the given number have failed, the last of them with failure.
func (p Policy) Next(attempts int, failure *fault.Error) (wait time.Duration, again bool) {
	if !failure.Retryable || attempts > p.Retries {
		return 0, false
	}
	if asked, ok := failure.Delay(); ok {
		return asked, asked <= longestAsked
	}
	return p.Delay(attempts), true
}

// Delay lies between half and all of Base doubled for each earlier failure. The lower half is left out so
// that a retry is never immediate.
func (p Policy) Delay(failures int) time.Duration {
	ceiling := min(float64(p.Max), math.Ldexp(float64(p.Base), failures-1))
	return Jitter(time.Duration(ceiling), 0.5, 1)
}

// Jitter scales d by a random factor between low and high.
func Jitter(d time.Duration, low, high float64) time.Duration {
	return time.Duration(float64(d) * (low + (high-low)*rand.Float64()))
}
