package storage

import (
	"cmp"
	"time"

	"caprun/internal/apikey"
	"caprun/storage/kv"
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
	return func(tx *kv.Tx) error {
		_, err := getPlatform(tx.View, key.PlatformID)
		if err == nil && key.UserID != "" {
			_, err = getEndUser(tx.View, key.PlatformID, key.UserID)
		}
		apiKeys.Put(tx, key, key.ID)
		keyHashes.Put(tx, &key.ID, key.Hash)
		for _, owner := range key.owners() {
			err = cmp.Or(err, keysOf.Add(tx, owner, key.ID))
		}
		return err
	}
}

// RevokeKey removes one of the platform's keys.
func RevokeKey(platformID, id string) Op {
	return func(tx *kv.Tx) error {
		key, err := getAPIKey(tx.View, platformID, id)
		if err != nil {
			return err
		}
		return deleteKey(tx, key)
	}
}

// Key returns the platform's key, or NOT_FOUND.
func (s *Store) Key(platformID, id string) (*APIKey, error) {
	return kv.Read(s.DB, func(v kv.View) (*APIKey, error) { return getAPIKey(v, platformID, id) })
}

// KeyByHash returns nil for a key that is unknown or revoked.
func (s *Store) KeyByHash(hash apikey.Hash) (*APIKey, error) {
	return kv.Read(s.DB, func(v kv.View) (*APIKey, error) {
		id, err := keyHashes.Get(v, hash.String())
		if id == nil {
			return nil, err
		}
		return apiKeys.Get(v, *id)
	})
}

// Keys lists the keys of a platform, its users' included, or of one user, oldest first.
func (s *Store) Keys(ownerID string, page Page) (Paged[APIKey], error) {
	return kv.Read(s.DB, func(v kv.View) (Paged[APIKey], error) { return pageOf(v, keysOf, ownerID, page, apiKeys) })
}

func getAPIKey(v kv.View, platformID, id string) (*APIKey, error) {
	key, err := apiKeys.Get(v, id)
	if err == nil && (key == nil || key.PlatformID != platformID) {
		return nil, NotFound("API key", id)
	}
	return key, err
}

func deleteKey(tx *kv.Tx, key *APIKey) (err error) {
	apiKeys.Delete(tx, key.ID)
	keyHashes.Delete(tx, key.Hash)
	tx.Invalidate(KeyRevoked, key.Hash)
	for _, owner := range key.owners() {
		err = cmp.Or(err, keysOf.Remove(tx, owner, key.ID))
	}
	return err
}

func deleteKeysOf(tx *kv.Tx, ownerID string) error {
	return keysOf.Each(tx.View, keysOf.Under(ownerID), func(id string) error {
		key, err := apiKeys.Get(tx.View, id)
		if key == nil {
			return err
		}
		return deleteKey(tx, key)
	})
}
