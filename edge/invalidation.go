package edge

import (
	"context"
	"encoding/hex"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/apikey"
	"caprun/storage"
	"caprun/storage/kv"
)

// invalidate forgets revoked keys, and ends the streams that are no longer allowed.
// The Runtime has dropped its own copies of the changed records by now.
func (s *Server) invalidate(changes []kv.Invalidation) error {
	revoked, changed := map[apikey.Hash]bool{}, map[string]bool{}
	var missed, manifestChanged bool
	for _, change := range changes {
		switch change.Kind {
		case storage.KeyRevoked:
			var hash apikey.Hash
			_, _ = hex.Decode(hash[:], []byte(change.ID)) // Hash.String made it
			revoked[hash] = true
		case storage.PlatformChanged, storage.AssistantChanged:
			changed[change.ID] = true
		case storage.ManifestChanged:
			manifestChanged = true // and so perhaps the registry, or a plan
		case kv.InvalidationsMissed:
			missed = true
		default:
		}
	}
	if len(revoked)+len(changed) == 0 && !missed && !manifestChanged {
		return nil
	}
	s.auth.Forget(revoked, missed)
	s.streams.Recheck(func(key apikey.Hash, platformID, assistantID string) bool {
		return missed || manifestChanged || revoked[key] || changed[platformID] || changed[assistantID]
	})
	return nil
}

const storeCheckInterval = 100 * time.Millisecond

// endStreamsWithoutStore ends all streams while a shared store is out of reach, since the node would not learn
// that a subscriber's key was revoked.
func (s *Server) endStreamsWithoutStore(ctx context.Context) {
	ticks := time.Tick(storeCheckInterval)
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		if s.config.Store.Stale() {
			s.streams.EndAll(fanout.Failed(kv.ErrUnavailable))
		}
	}
}
