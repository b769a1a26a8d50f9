package host

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"
)

const (
	maxWait = 75 * time.Millisecond
	// One processor serves 10,000 requests a second, and refuses ten times as fast.
	serveTime, refuseTime = 100 * time.Microsecond, 10 * time.Microsecond
)

type arrival struct {
	at     time.Duration
	caller string
}

// simulate serves the arrivals in order, and gives the waits of those that were admitted, and the refusals, by caller.
func simulate(arrivals []arrival, slowdown time.Duration) (waits []time.Duration, refused map[string]int) {
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return int(a.at - b.at) })
	clock, refused := clockwork.NewFakeClock(), map[string]int{}
	start, probeAt := clock.Now(), time.Duration(-1)
	shedder := NewShedder(clock, maxWait, func() { probeAt = clock.Since(start) })
	for _, next := range arrivals {
		if probeAt >= 0 && probeAt < next.at {
			probeAt = -1
			shedder.ProbeReturned()
		}
		clock.Advance(max(0, next.at-clock.Since(start)))
		if shedder.Admit(next.caller, clock.Now()) {
			waits = append(waits, clock.Since(start)-next.at)
			clock.Advance(serveTime * slowdown)
		} else {
			refused[next.caller]++
			clock.Advance(refuseTime)
		}
	}
	slices.Sort(waits)
	return waits, refused
}

// steady spreads a rate over some callers.
func steady(name string, callers, perSecond int, from, until time.Duration) (arrivals []arrival) {
	for at := from; at < until; at += time.Second / time.Duration(perSecond) {
		arrivals = append(arrivals, arrival{at, fmt.Sprint(name, len(arrivals)%callers)})
	}
	return arrivals
}

func TestAFloodIsShedAndAQuietCallerIsNot(t *testing.T) {
	for _, callers := range []int{1, 1000, 50_000} {
		flood, quiet := steady("flood", callers, 25_000, 0, 4*time.Second), steady("quiet", 1, 2, 0, 4*time.Second)
		waits, refused := simulate(slices.Concat(flood, quiet), 1)
		require.Greater(t, len(waits), 32_000, "of the 40,000 that there is time for")
		require.Less(t, waits[len(waits)*99/100], 2*maxWait)
		if callers <= 1000 { // with more, all are quiet
			require.Zero(t, refused["quiet0"])
		}
	}
}

func TestNothingIsShedWithoutAStandingQueue(t *testing.T) {
	burst := steady("burst", 10, 1e6, time.Second, time.Second+time.Millisecond)
	for name, arrivals := range map[string][]arrival{
		"just under capacity": steady("user", 10, 9900, 0, 2*time.Second),
		"a burst":             slices.Concat(steady("user", 10, 1000, 0, 2*time.Second), burst),
	} {
		_, refused := simulate(arrivals, 1)
		require.Empty(t, refused, name)
	}
	waits, refused := simulate(steady("user", 1, 100, 0, time.Second), 150)
	require.Greater(t, waits[len(waits)-1], maxWait)
	require.Empty(t, refused, "a slow machine with few requests")
}

func TestSheddingEndsWithTheFlood(t *testing.T) {
	flood, after := steady("flood", 10, 30_000, 0, time.Second), steady("after", 1, 5000, 1200*time.Millisecond, 3*time.Second)
	_, refused := simulate(slices.Concat(flood, after), 1)
	require.NotZero(t, refused["flood0"])
	require.Zero(t, refused["after0"])
}
