package limit

import (
	"math/rand/v2"
	"sort"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestNoSpanAdmitsMoreThanTheLimit(t *testing.T) {
	for _, limit := range []int{1, 50, exactLimit + 1, 5000} {
		random := rand.New(rand.NewPCG(1, uint64(limit)))
		var window Window
		var admitted []time.Time
		since := func(start time.Time) int {
			return len(admitted) - sort.Search(len(admitted), func(i int) bool { return admitted[i].After(start) })
		}
		now, slack := time.Now(), time.Duration(0)
		if limit > exactLimit {
			slack = slotWidth
		}
		for range 20 * limit {
			now = now.Add(time.Duration(random.ExpFloat64() * float64(Span) / float64(3*limit)))
			usage, ok := window.Take(now, limit)
			if ok {
				admitted = append(admitted, now)
				require.LessOrEqual(t, since(now.Add(-Span)), limit)
				continue
			}
			require.GreaterOrEqual(t, since(now.Add(-Span-slack)), limit, "refused with room to spare")
			later := window
			require.Zero(t, later.Peek(usage.Reset.Add(-1), limit).Remaining)
			require.Positive(t, later.Peek(usage.Reset, limit).Remaining)
		}
		require.LessOrEqual(t, len(window.slots), exactLimit)
	}
}

func TestLoweredLimitResetsWhenThereIsRoomAgain(t *testing.T) {
	var window Window
	start := time.Now()
	for second := range 10 {
		window.Take(start.Add(time.Duration(second)*time.Second), 10)
	}
	usage, ok := window.Take(start.Add(10*time.Second), 3)
	require.False(t, ok)
	require.Equal(t, Span+7*time.Second, usage.Reset.Sub(start))
}
