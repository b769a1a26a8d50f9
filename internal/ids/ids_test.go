package ids

import (
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"
)

func TestIDsSortInTheOrderTheyWereMade(t *testing.T) {
	lastMicros.Store(0)
	start := time.Date(2032, 1, 1, 0, 0, 0, 0, time.UTC)
	previous := ""
	for _, step := range []struct{ clock, stamped time.Duration }{
		{0, 0},
		{0, time.Microsecond},              // the clock stands still
		{-time.Hour, 2 * time.Microsecond}, // the clock is set back
		{time.Second, time.Second},
	} {
		id := New("usr_", start.Add(step.clock))
		require.Regexp(t, `^usr_[0-9a-f]{26}$`, id)
		require.Greater(t, id, previous)
		require.Equal(t, start.Add(step.stamped), Time(id).UTC())
		require.Equal(t, id, "usr_"+Suffix(id))
		previous = id
	}
}

func TestRandomIDsHaveTheSameShape(t *testing.T) {
	require.Regexp(t, `^req_[0-9a-f]{26}$`, Random("req_"))
	require.NotEqual(t, Random("req_"), Random("req_"))
}

func TestAnIDIsAlsoAVersion7UUID(t *testing.T) {
	for _, suffix := range []string{strings.Repeat("0", 26), strings.Repeat("f", 26), "06f3a1b2c3d4e50123456789ab"} {
		parsed, err := uuid.Parse(UUID(suffix))
		require.NoError(t, err)
		require.Equal(t, uuid.Version(7), parsed.Version(), suffix)
		require.Equal(t, uuid.RFC4122, parsed.Variant(), suffix)
		require.Equal(t, suffix, FromUUID(parsed.String()))
		require.Equal(t, suffix, FromUUID(strings.ToUpper(parsed.String())))
	}
	// RFC 9562's example of version 7 starts with this millisecond.
	made := encode("", uint64(time.Date(2022, 2, 22, 19, 22, 22, 0, time.UTC).UnixMicro()), 0)
	require.Equal(t, "017f22e2-79b0-7", UUID(made)[:15])
}

func TestOtherTextIsNoID(t *testing.T) {
	for _, text := range []string{
		"", "run", uuid.Nil.String(), "919108f7-52d1-4320-9bac-f847db4148a8", "017f22e2-79b0-7cc3-98c4-dc0c0c07398f",
	} {
		require.Empty(t, FromUUID(text), text)
	}
}
