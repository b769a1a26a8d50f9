package auth

import (
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/internal/apikey"
	"caprun/storage"
)

// countingKeyring knows every hash but the zero one, and counts its reads of the store.
func countingKeyring(maxKeys int) (k *keyring, loads *int) {
	loads = new(int)
	return &keyring{maxKeys: maxKeys, load: func(hash apikey.Hash) (*storage.APIKey, error) {
		*loads++
		if hash == (apikey.Hash{}) {
			return nil, nil
		}
		return &storage.APIKey{ID: hash.String()}, nil
	}}, loads
}

func TestWhenAKeyIsReadAgain(t *testing.T) {
	known := apikey.Hash{1}
	for name, test := range map[string]struct {
		hash      apikey.Hash
		forget    map[apikey.Hash]bool
		forgetAll bool
		loads     int
	}{
		"a known key":            {hash: known, loads: 1},
		"an unknown key":         {loads: 2},
		"it was revoked":         {hash: known, forget: map[apikey.Hash]bool{known: true}, loads: 2},
		"another was revoked":    {hash: known, forget: map[apikey.Hash]bool{{2}: true}, loads: 1},
		"any may be out of date": {hash: known, forgetAll: true, loads: 2},
	} {
		k, loads := countingKeyring(10)
		for range 2 {
			key, err := k.find(test.hash)
			require.NoError(t, err)
			require.Equal(t, test.hash == known, key.KeyID != "", name)
			k.forget(test.forget, test.forgetAll)
		}
		require.Equal(t, test.loads, *loads, name)
	}
}

func TestAKeyRevokedWhileItIsReadIsNotKept(t *testing.T) {
	k := &keyring{maxKeys: 10}
	k.load = func(hash apikey.Hash) (*storage.APIKey, error) {
		k.forget(map[apikey.Hash]bool{hash: true}, false)
		return &storage.APIKey{ID: "key_1"}, nil
	}
	_, err := k.find(apikey.Hash{1})
	require.NoError(t, err)
	require.Empty(t, k.keys)
}

func TestTheKeyringIsBounded(t *testing.T) {
	k, _ := countingKeyring(3)
	for i := range byte(10) {
		_, err := k.find(apikey.Hash{1, i})
		require.NoError(t, err)
	}
	require.Len(t, k.keys, 3)
}
