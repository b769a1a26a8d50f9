// Package auth finds out who sent a request, and says which routes they may use.
package auth

import (
	"cmp"
	"slices"
	"time"
	"unique"

	"caprun/actors/tenant"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/storage"
)

// Key is what requests need to know of an API key. None of it is behind a further pointer, since the keyring's entries
// are rarely in the processor's cache.
type Key struct {
	KeyID, PlatformID, UserID, AssistantID string
	ExpiresAt                              time.Time
	MayInfer, MayConfirm                   bool
	// platform has all of a platform's keys share one copy of its id, which then stays in that cache.
	platform unique.Handle[string]
}

// Caller is who sent a request. The operator and apps have no platform, and a platform's own key has no user.
type Caller struct {
	Key
	KeyHash apikey.Hash
	// Session is set in place of KeyHash for a user who has signed in with a JWT.
	Session  *Session
	Operator bool
	// App is set when the caller is one.
	App *manifest.Service
}

var operator = Caller{Key: Key{KeyID: "admin"}, Operator: true}

func keyOf(stored *storage.APIKey) Key {
	platform := unique.Make(stored.PlatformID)
	return Key{
		KeyID: stored.ID, PlatformID: platform.Value(), UserID: stored.UserID, AssistantID: stored.AssistantID,
		platform: platform, ExpiresAt: stored.ExpiresAt,
		MayInfer:   slices.Contains(stored.Scopes, apikey.Inference),
		MayConfirm: slices.Contains(stored.Scopes, apikey.Confirm),
	}
}

// Access is who the key acts as, for policies to judge.
func (k *Key) Access() tenant.Access {
	return tenant.Access{PlatformID: k.PlatformID, UserID: k.UserID, AssistantID: k.AssistantID}
}

// Owner names whose share of memory the key's requests count against. All who show no known key have one share.
func (k *Key) Owner() string { return cmp.Or(k.UserID, k.PlatformID, k.KeyID, "anonymous") }

// CheckInference refuses a key that may not use capabilities.
func (k *Key) CheckInference() *fault.Error {
	if !k.MayInfer {
		return lacksScope(apikey.Inference)
	}
	return nil
}

// Sees reports whether the caller may know of a record that belongs to this platform and user.
func (c *Caller) Sees(platformID, userID string) bool {
	return c.Operator || c.PlatformID == platformID && (c.UserID == "" || c.UserID == userID)
}

func lacksScope(scope apikey.Scope) *fault.Error {
	return fault.New(fault.PermissionDenied, "this key lacks the %q scope", scope)
}
