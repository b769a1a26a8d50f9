package auth

import (
	"sync"

	"caprun/internal/apikey"
	"caprun/storage"
)

const (
	maxCachedKeys = 200_000
	// Every node of a cluster sees every key, and there a miss is two round trips to the database.
	maxCachedSharedKeys = 2_000_000
)

// keyring remembers the keys in use, so that a request costs a hash and a map lookup. Unknown keys are not
// remembered: anyone could fill it with those.
type keyring struct {
	load    func(apikey.Hash) (*storage.APIKey, error)
	maxKeys int

	mu   sync.RWMutex
	keys map[apikey.Hash]Key
	// changes counts the calls of forget. A lookup that overlaps one may have read what it removed, and is not kept.
	changes uint64
}

// find gives the zero Key if the hash is not a key's.
func (k *keyring) find(hash apikey.Hash) (Key, error) {
	k.mu.RLock()
	known, cached := k.keys[hash]
	changes := k.changes
	k.mu.RUnlock()
	if cached {
		return known, nil
	}
	key, err := k.load(hash)
	if key == nil {
		return Key{}, err
	}
	known = keyOf(key)
	k.remember(hash, known, changes)
	return known, nil
}

func (k *keyring) remember(hash apikey.Hash, known Key, changes uint64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if changes != k.changes {
		return
	}
	if k.keys == nil {
		k.keys = map[apikey.Hash]Key{}
	}
	for other := range k.keys { // in random order
		if len(k.keys) < k.maxKeys {
			break
		}
		delete(k.keys, other)
	}
	k.keys[hash] = known
}

func (k *keyring) forget(hashes map[apikey.Hash]bool, all bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.changes++
	if all {
		clear(k.keys)
	}
	for hash := range hashes {
		delete(k.keys, hash)
	}
}
