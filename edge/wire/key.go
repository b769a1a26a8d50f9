package wire

import (
	"caprun/internal/apikey"
	"caprun/storage"
)

// Key is an API key. It has its secret only when it is new.
type Key struct {
	ID          string         `json:"id"`
	RawKey      string         `json:"raw_key,omitzero"`
	KeyPrefix   string         `json:"key_prefix"`
	Name        *string        `json:"name"`
	EndUserID   *string        `json:"end_user_id"`
	AssistantID *string        `json:"assistant_id"`
	Scopes      []apikey.Scope `json:"scopes"`
	ExpiresAt   timestamp      `json:"expires_at"`
	CreatedAt   timestamp      `json:"created_at"`
}

// ViewKey leaves the secret out.
func ViewKey(k *storage.APIKey) Key {
	return Key{
		ID: k.ID, KeyPrefix: k.Hint, Name: Nullable(k.Name), EndUserID: Nullable(k.UserID),
		AssistantID: Nullable(k.AssistantID), Scopes: k.Scopes,
		ExpiresAt: timestamp(k.ExpiresAt), CreatedAt: timestamp(k.CreatedAt),
	}
}

// ViewNewKey is the one time that a secret is shown.
func ViewNewKey(key *storage.APIKey, secret string) *Key {
	view := ViewKey(key)
	view.RawKey = secret
	return &view
}

// KeyRequest asks for a new key. Without a user it is the platform's own.
type KeyRequest struct {
	Name        string         `json:"name"`
	EndUserID   *string        `json:"end_user_id"`
	AssistantID *string        `json:"assistant_id"`
	Scopes      []apikey.Scope `json:"scopes"`
	ExpiresAt   Instant        `json:"expires_at"`
}

// KeyKind says whose a key is.
type KeyKind string

// The kinds of key.
const (
	AdminKind    KeyKind = "admin"
	PlatformKind KeyKind = "platform"
	EndUserKind  KeyKind = "end_user"
)

// Me tells a client what its key is, and so which routes it may use.
type Me struct {
	Kind        KeyKind        `json:"kind"`
	PlatformID  *string        `json:"platform_id"`
	EndUserID   *string        `json:"end_user_id"`
	AssistantID *string        `json:"assistant_id"`
	Scopes      []apikey.Scope `json:"scopes"`
	ExpiresAt   timestamp      `json:"expires_at"`
}
