package edge

import (
	"encoding/hex"

	"caprun/internal/apikey"
	"caprun/storage"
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
