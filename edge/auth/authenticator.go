package auth

import (
	"bytes"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/actors/manifests"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/storage"
)

// Authenticator turns keys and tokens into callers, and issues the tokens.
type Authenticator struct {
	store     *storage.Store
	manifests *manifests.Current
	adminHash apikey.Hash
	keyring   keyring
}

// New makes an Authenticator that has no key in memory yet.
func New(store *storage.Store, current *manifests.Current, adminToken string) *Authenticator {
	a := &Authenticator{store: store, manifests: current, adminHash: apikey.HashOf([]byte(adminToken))}
	a.keyring.load, a.keyring.maxKeys = store.KeyByHash, maxCachedKeys
	if store.Shared() {
		a.keyring.maxKeys = maxCachedSharedKeys
	}
	return a
}

var authorizationHeader = []byte(fasthttp.HeaderAuthorization)

// BearerToken is empty if the request has none.
func BearerToken(header *fasthttp.RequestHeader) []byte {
	scheme, token, _ := bytes.Cut(header.PeekCanonical(authorizationHeader), []byte(" "))
	if !bytes.EqualFold(scheme, []byte("Bearer")) {
		return nil
	}
	return bytes.TrimSpace(token)
}

// Bearer finds the caller of a bearer token, which is the admin token, an app's token or an API key.
func (a *Authenticator) Bearer(token []byte, now time.Time) (Caller, error) {
	if len(token) == 0 {
		return Caller{}, fault.New(fault.Unauthenticated, "send a key as Authorization: Bearer KEY")
	}
	// Only hashes are compared, so the time that this takes tells nothing about a key.
	switch hash := apikey.HashOf(token); {
	case hash == a.adminHash:
		return operator, nil
	case bytes.HasPrefix(token, []byte(appTokenPrefix)):
		return a.appCaller(token, now)
	default:
		return a.keyCaller(hash, now)
	}
}

func (a *Authenticator) keyCaller(hash apikey.Hash, now time.Time) (Caller, error) {
	if err := a.store.CheckFresh(); err != nil { // the key may have been revoked on another node
		return Caller{}, err
	}
	key, err := a.keyring.find(hash)
	switch {
	case err != nil:
		return Caller{}, err
	case key.KeyID == "":
		return Caller{}, fault.New(fault.Unauthenticated, "the key is unknown or was revoked")
	case !key.ExpiresAt.IsZero() && !now.Before(key.ExpiresAt):
		return Caller{}, fault.New(fault.Unauthenticated, "the key has expired")
	}
	return Caller{Key: key, KeyHash: hash}, nil
}

// IsAdmin reports whether this is the admin token.
func (a *Authenticator) IsAdmin(token []byte) bool { return apikey.HashOf(token) == a.adminHash }

// Owner names whose share of memory a body counts against while it arrives, before its request is authenticated.
func (a *Authenticator) Owner(token []byte, now time.Time) string {
	if app := a.appOfToken(token, now); app != nil {
		return app.ID
	}
	hash := apikey.HashOf(token)
	if hash == a.adminHash {
		return operator.Owner()
	}
	key, _ := a.keyring.find(hash) // Bearer looks again, and reports an error
	return key.Owner()
}

// Find gives the zero Key if the hash is no key's, or that of a revoked one.
func (a *Authenticator) Find(hash apikey.Hash) (Key, error) { return a.keyring.find(hash) }

// Forget drops these keys from memory, or all keys. It is called after the write that revoked them.
func (a *Authenticator) Forget(hashes map[apikey.Hash]bool, all bool) { a.keyring.forget(hashes, all) }
