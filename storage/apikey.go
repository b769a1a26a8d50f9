package storage

import (
	"cmp"
	"time"

	"caprun/internal/apikey"
)

// APIKey is a platform's key, or one of its users'. The secret itself is not kept.
type APIKey struct {
	ID          string         `json:"id"`
	PlatformID  string         `json:"platform_id"`
	UserID      string         `json:"user_id,omitzero"`
	AssistantID string         `json:"assistant_id,omitzero"`
	Name        string         `json:"name,omitzero"`
	Hash        string         `json:"hash"`
	Hint        string         `json:"hint"`
	Scopes      []apikey.Scope `json:"scopes,omitzero"`
	ExpiresAt   time.Time      `json:"expires_at,omitzero"`
	CreatedAt   time.Time      `json:"created_at"`
}

// owners are the lists that the key is on.
func (k *APIKey) owners() []string {
	if k.UserID == "" {
		return []string{k.PlatformID}
	}
	return []string{k.PlatformID, k.UserID}
}

// CreateKey adds a key to its platform, and to its user if it has one.
func CreateKey(key *APIKey) Op {
	return func(tx *tx) error {
		_, err := tx.platform(key.PlatformID)
		if err == nil && key.UserID != "" {
			_, err = tx.endUser(key.PlatformID, key.UserID)
		}
		apiKeys.put(tx, key, key.ID)
		keyHashes.put(tx, &key.ID, key.Hash)
		for _, owner := range key.owners() {
			err = cmp.Or(err, keysOf.add(tx, owner, key.ID))
		}
		return err
	}
}

// RevokeKey removes one of the platform's keys.
func RevokeKey(platformID, id string) Op {
	return func(tx *tx) error {
		key, err := tx.apiKey(platformID, id)
		if err != nil {
			return err
		}
		return tx.deleteKey(key)
	}
}

// Key returns the platform's key, or NOT_FOUND.
func (s *Store) Key(platformID, id string) (*APIKey, error) {
	return read(s, func(v view) (*APIKey, error) { return v.apiKey(platformID, id) })
}

// KeyByHash returns nil for a key that is unknown or revoked.
func (s *Store) KeyByHash(hash apikey.Hash) (*APIKey, error) {
	return read(s, func(v view) (*APIKey, error) {
		id, err := keyHashes.get(v, hash.String())
		if id == nil {
			return nil, err
		}
		return apiKeys.get(v, *id)
	})
}

// Keys lists the keys of a platform, its users' included, or of one user, oldest first.
func (s *Store) Keys(ownerID string, page Page) (Paged[APIKey], error) {
	return read(s, func(v view) (Paged[APIKey], error) { return pageOf(v, keysOf, ownerID, page, apiKeys) })
}

func (v view) apiKey(platformID, id string) (*APIKey, error) {
	key, err := apiKeys.get(v, id)
	if err == nil && (key == nil || key.PlatformID != platformID) {
		return nil, NotFound("API key", id)
	}
	return key, err
}

func (t *tx) deleteKey(key *APIKey) (err error) {
	apiKeys.delete(t, key.ID)
	keyHashes.delete(t, key.Hash)
	t.notify(Notice{Kind: KeyRevoked, ID: key.Hash})
	for _, owner := range key.owners() {
		err = cmp.Or(err, keysOf.remove(t, owner, key.ID))
	}
	return err
}

func (t *tx) deleteKeysOf(ownerID string) error {
	return keysOf.each(t.view, keysOf.under(ownerID), func(id string) error {
		key, err := apiKeys.get(t.view, id)
		if key == nil {
			return err
		}
		return t.deleteKey(key)
	})
}
