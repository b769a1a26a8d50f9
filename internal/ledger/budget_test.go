package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/money"
)

func TestMonthlyBudgetFollowsTheCalendarInUTC(t *testing.T) {
	at := func(text string) time.Time {
		parsed, err := time.Parse(time.RFC3339, text)
		require.NoError(t, err)
		return parsed
	}
	var budget Budget
	_, failure := budget.Apply(Change{Create: true, Max: new(money.Micros(10)), Period: new(Monthly)}, at("2031-12-31T12:00:00Z"))
	require.Nil(t, failure)
	for _, step := range []struct {
		now, start string
		rolls      bool
	}{
		{"2032-01-01T00:30:00+01:00", "2031-12-01", false},
		{"2032-01-01T00:00:00Z", "2032-01-01", true},
		{"2032-01-31T23:59:59Z", "2032-01-01", false},
		{"2032-01-31T19:00:00-05:00", "2032-02-01", true},
		{"2032-02-29T23:59:59Z", "2032-02-01", false},
		{"2032-01-15T00:00:00Z", "2032-02-01", false},
		{"2033-02-10T00:00:00Z", "2033-02-01", true},
	} {
		budget.Used, budget.Held = 6, 4
		require.Equal(t, step.rolls, budget.Roll(at(step.now)), step.now)
		require.Equal(t, at(step.start+"T00:00:00Z"), budget.PeriodStart, step.now)
		require.Equal(t, step.rolls, budget.Remaining() == 10, step.now)
	}
}
