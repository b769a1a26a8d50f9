package edge

import (
	"context"
	"encoding/hex"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/apikey"
	"caprun/storage"
	"caprun/storage/postgres"
)

// hear forgets revoked keys, and ends the streams that are no longer allowed. The Runtime has heard before it.
func (e *Edge) hear(notices []storage.Notice) error {
	revoked, changed := map[apikey.Hash]bool{}, map[string]bool{}
	var missed, manifestChanged bool
	for _, notice := range notices {
		switch notice.Kind {
		case storage.KeyRevoked:
			var hash apikey.Hash
			_, _ = hex.Decode(hash[:], []byte(notice.ID)) // Hash.String made it
			revoked[hash] = true
		case storage.PlatformChanged, storage.AssistantChanged:
			changed[notice.ID] = true
		case storage.ManifestChanged:
			manifestChanged = true // and so perhaps the registry, or a plan
		case storage.NoticesMissed:
			missed = true
		default:
		}
	}
	if len(revoked)+len(changed) == 0 && !missed && !manifestChanged {
		return nil
	}
	e.keyring.forget(revoked, missed)
	for _, s := range e.sinks.all() {
		if missed || manifestChanged || revoked[s.keyHash] || changed[s.platformID] || changed[s.assistantID] {
			s.recheck()
		}
	}
	return nil
}

const adriftCheck = 100 * time.Millisecond

// endStreamsWhenAdrift is for a shared store. A node that has lost it cannot hear that a subscriber's key was revoked.
func (e *Edge) endStreamsWhenAdrift(ctx context.Context) {
	for ticks := time.Tick(adriftCheck); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		if e.Store.Adrift() {
			for _, s := range e.sinks.all() {
				s.subscriber.End(fanout.Failed(postgres.ErrUnavailable))
			}
		}
	}
}
