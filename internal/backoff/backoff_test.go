package backoff

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
)

func TestDelayDoublesWithJitterUpToTheCap(t *testing.T) {
	for failures, ceiling := range map[int]time.Duration{
		1: time.Second, 2: 2 * time.Second, 3: 4 * time.Second, 10: 300 * time.Second, 5000: 300 * time.Second,
	} {
		delays := map[time.Duration]bool{}
		for range 100 {
			delay := Default.Delay(failures)
			require.InDelta(t, ceiling*3/4, delay, float64(ceiling/4))
			delays[delay] = true
		}
		require.Greater(t, len(delays), 90)
	}
}

func TestNext(t *testing.T) {
	busy := fault.New(fault.RateLimited, "busy").WithRetryAfter(time.Hour)
	wait, again := Default.Next(3, busy)
	require.True(t, again)
	require.Equal(t, time.Hour, wait, "the provider's figure replaces the delay, cap and all")
	_, again = Default.Next(1, busy.WithRetryAfter(25*time.Hour))
	require.False(t, again)
	_, again = Default.Next(4, busy)
	require.False(t, again)
	_, again = Default.Next(1, fault.New(fault.Conflict, "no"))
	require.False(t, again)
}
