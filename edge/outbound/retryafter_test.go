package outbound

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRetryAfter(t *testing.T) {
	const date = "Tue, 01 Jan 2030 00:00:00 GMT"
	for header, want := range map[string]float64{
		"30": 30, " 30 ": 30, `"30"`: 30, "30, 30": 30, "1.5": 1.5, "0": 0, "-3": 0,
		"30 seconds": 30, "30s": 30, "1m30s": 90, "250ms": 0.25,
		"Tue, 01 Jan 2030 00:00:30 GMT": 30, "Tuesday, 01-Jan-30 00:00:30 GMT": 30, "Tue Jan  1 00:00:30 2030": 30,
		"Tue, 01 Jan 2030 00:00:30 UTC": 30, "Tue, 1 Jan 2030 01:00:30 +0100": 30, "2030-01-01T00:00:30.5Z": 30.5,
		"1893456030": 30, "1893456030000": 30, "Mon, 31 Dec 2029 00:00:00 GMT": 0,
	} {
		got := retryAfter(header, date)
		require.NotNil(t, got, header)
		require.Equal(t, want, *got, header)
	}
	for _, header := range []string{"", "soon", "NaN", "Inf", "3 hours"} {
		require.Nil(t, retryAfter(header, date), header)
	}
}
