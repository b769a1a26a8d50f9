package apikey

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAKeyShowsItsKindAndItsHintLittleMore(t *testing.T) {
	for prefix, want := range map[string]string{AdminPrefix: "sk-admin_", PlatformPrefix: "sk-plat_", EndUserPrefix: "sk-eu_"} {
		key := New(prefix)
		require.Regexp(t, "^"+want+"[0-9a-f]{40}$", key)
		require.NotEqual(t, key, New(prefix))
		require.Equal(t, key[:len(want)+4], Hint(key))
	}
}

// Stored keys are found by this hash, so it can never change. The value is the example in FIPS 180-2.
func TestTheHashIsSHA256(t *testing.T) {
	require.Equal(t, "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad", HashOf([]byte("abc")).String())
}
