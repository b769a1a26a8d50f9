package catalog

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/money"
)

func TestPricesAreThoseOfTheLast101Bills(t *testing.T) {
	type amounts = []money.Micros
	const declared = 50
	for name, c := range map[string]struct{ bills, want amounts }{
		"none yet":               {nil, amounts{50, 50, 50}},
		"one":                    {amounts{7}, amounts{7, 7, 7}},
		"an odd number":          {amounts{40, 2, 3}, amounts{2, 3, 40}},
		"an even number":         {amounts{40, 2, 10, 20}, amounts{2, 15, 40}},
		"the oldest of 101":      {append(amounts{1}, slices.Repeat(amounts{9}, 100)...), amounts{1, 9, 9}},
		"the oldest two are out": {append(amounts{1, 40}, slices.Repeat(amounts{9}, 101)...), amounts{9, 9, 9}},
	} {
		var prices Prices
		prices.Add(declared+1, 33) // a bill under an earlier price never counts
		for _, bill := range c.bills {
			prices.Add(declared, bill)
		}
		least, median, most := prices.Range(declared)
		require.Equal(t, c.want, amounts{least, median, most}, name)
	}
}

func TestAvailabilityFollowsCallsAndHealthChecks(t *testing.T) {
	// Each letter is one second: c is a call and h a health check, in upper case if it failed.
	for history, want := range map[string]Availability{
		"": "unknown", "c": "healthy", "h": "healthy", "H": "down", "C": "down",
		"cCC": "healthy", "cCCC": "down", "cCCcC": "healthy", "cCCCc": "healthy",
		"cH": "down", "Hc": "healthy", "Hh": "healthy", "cCCCh": "healthy", "hCCC": "down",
		"hC": "healthy", "hCC": "healthy", "hHC": "down", "cHC": "down",
	} {
		var calls, checks Outcomes
		var now time.Time
		for _, event := range history {
			now = now.Add(time.Second)
			if event == 'c' || event == 'C' {
				calls.Add(now, event == 'C')
			} else {
				checks.Add(now, event == 'H')
			}
		}
		got, asOf := calls.Availability(checks)
		require.Equal(t, want, got, history)
		require.Equal(t, now, asOf, history)
	}
}
