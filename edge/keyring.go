package edge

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
	most    int
	mu      sync.RWMutex
	callers map[apikey.Hash]caller
	// changes counts the calls of forget. A lookup that overlaps one may have read what it removed, and is not kept.
	changes uint64
}

// find gives a caller with no key if the hash is not a key's.
func (k *keyring) find(store *storage.Store, hash apikey.Hash) (caller, error) {
	k.mu.RLock()
	known, cached := k.callers[hash]
	changes := k.changes
	k.mu.RUnlock()
	if cached {
		return known, nil
	}
	key, err := store.KeyByHash(hash)
	if key == nil {
		return caller{}, err
	}
	known = callerWith(key)
	k.remember(hash, known, changes)
	return known, nil
}

func (k *keyring) remember(hash apikey.Hash, known caller, changes uint64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if changes != k.changes {
		return
	}
	if k.callers == nil {
		k.callers = map[apikey.Hash]caller{}
	}
	for other := range k.callers { // in random order
		if len(k.callers) < k.most {
			break
		}
		delete(k.callers, other)
	}
	k.callers[hash] = known
}

// forget follows the write that removed the keys.
func (k *keyring) forget(hashes map[apikey.Hash]bool, all bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.changes++; all {
		clear(k.callers)
	}
	for hash := range hashes {
		delete(k.callers, hash)
	}
}
