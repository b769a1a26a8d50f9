package suggest

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestWhichNameWasMeant(t *testing.T) {
	names := []string{"refreshInterval", "url", "uid", "mode"}
	for _, c := range []struct {
		wrong, closest string
		alike, typo    bool
	}{
		{"refreshIntervall", "refreshInterval", true, true},
		{"REFRESHINTERVAL", "refreshInterval", true, true},
		{"refreshIntreval", "refreshInterval", true, true},
		{"refreshPeriod", "refreshInterval", true, false},
		{"mod", "mode", true, true},
		{"made_", "mode", true, false},
		{"uil", "uid", true, true}, // a tie goes to the first in the alphabet
		{"xxxxxxmo", "mode", false, false},
		{"mode" + strings.Repeat("x", 1<<20), "mode", false, false},
	} {
		question := `; did you mean "` + c.closest + `"?`
		require.Equal(t, question, Always(c.wrong, names), "%.20s", c.wrong)
		if !c.alike {
			question = ""
		}
		require.Equal(t, question, Nearest(c.wrong, names), "%.20s", c.wrong)
		meant, typo := Typo(c.wrong, names)
		require.Equal(t, c.closest, meant, "%.20s", c.wrong)
		require.Equal(t, c.typo, typo, "%.20s", c.wrong)
	}
}

func TestNothingIsSuggestedFromNoNames(t *testing.T) {
	require.Empty(t, Nearest("a", nil))
	_, typo := Typo("a", nil)
	require.False(t, typo)
}
