package breaker

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/backoff"
)

func TestOneCallerNeedsMoreFailures(t *testing.T) {
	var tracker Breaker
	for range downAfterOneCaller - 1 {
		tracker.Failed(time.Now(), "ann", backoff.Default)
	}
	require.Zero(t, tracker.Permit(time.Now(), backoff.Default))
	tracker.Failed(time.Now(), "ann", backoff.Default)
	require.True(t, tracker.Down())
}

func TestDownProviderGetsOnlyProbes(t *testing.T) {
	var tracker Breaker
	start := time.Now()
	for i := range downAfter {
		tracker.Failed(start, fmt.Sprint(i), backoff.Default)
	}
	probes, last := 0, start
	for now := start; now.Sub(start) < 10*time.Minute; now = now.Add(10 * time.Millisecond) {
		wait := tracker.Permit(now, backoff.Default)
		require.LessOrEqual(t, wait, 2*maxProbePeriod)
		if wait == 0 {
			require.LessOrEqual(t, now.Sub(last), maxProbePeriod+10*time.Millisecond)
			probes, last = probes+1, now
		}
	}
	require.InDelta(t, 24, probes, 3)
	tracker.Succeeded()
	require.Zero(t, tracker.Permit(last, backoff.Default))
}
