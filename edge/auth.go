package edge

import (
	"bytes"
	"slices"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/actors/tenant"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/storage"
)

// access is whose key a route takes.
type access int

const (
	open access = iota
	anyKey
	admin
	// platformOwner is the key of the platform in the path, or the admin token.
	platformOwner
	anyUser
	inference
	// confirmer is a platform's key, the admin token, or a user's key with the confirm scope.
	confirmer
	app
)

// caller is who sent a request. The operator has no platform. All that a request needs is in here, and not
// behind a pointer, since the keyring's entries are rarely in the processor's cache.
type caller struct {
	keyID, platformID, userID, assistantID string
	expiresAt                              time.Time
	operator                               bool
	mayInfer, mayConfirm                   bool
}

var operator = caller{keyID: "admin", operator: true}

func callerWith(key *storage.APIKey) caller {
	return caller{
		keyID: key.ID, platformID: key.PlatformID, userID: key.UserID, assistantID: key.AssistantID, expiresAt: key.ExpiresAt,
		mayInfer: slices.Contains(key.Scopes, apikey.Inference), mayConfirm: slices.Contains(key.Scopes, apikey.Confirm),
	}
}

func (c *caller) access() tenant.Access {
	return tenant.Access{PlatformID: c.platformID, UserID: c.userID, AssistantID: c.assistantID}
}

// sees reports whether something of this platform and user is the caller's to know of.
func (c *caller) sees(platformID, userID string) bool {
	return c.operator || c.platformID == platformID && (c.userID == "" || c.userID == userID)
}

// reaches reports whether the caller's assistant, if it has one, may know of the capability.
func (x *exchange) reaches(app, capability string) bool {
	return x.edge.Tenants.Reach(x.caller.access(), app, capability) == nil
}

func (e *Edge) authorize(x *exchange) (err error) {
	if x.route.access == open {
		return nil
	}
	if x.caller, err = e.authenticate(x); err != nil {
		return err
	}
	if isApp := x.app != nil; isApp != (x.route.access == app) {
		if isApp {
			return fault.New(fault.PermissionDenied, "an app's token is only for /v1/providers")
		}
		return fault.New(fault.PermissionDenied, "this route takes an app's token, from POST /v1/providers/auth/token")
	}
	switch c, isUser := &x.caller, x.caller.userID != ""; x.route.access {
	case admin:
		if !c.operator {
			return fault.New(fault.PermissionDenied, "this route takes the admin token")
		}
	case platformOwner:
		if isUser {
			return fault.New(fault.PermissionDenied, "this route takes a platform key, not an end user's")
		}
		if !c.sees(x.path("{pid}"), "") {
			return storage.NotFound("platform", x.path("{pid}"))
		}
	case anyUser, inference:
		if !isUser {
			return fault.New(fault.PermissionDenied, "this route takes an end user's key (%s...)", apikey.EndUserPrefix)
		}
		if x.route.access == inference && !c.mayInfer {
			return lacksScope(apikey.Inference)
		}
	case confirmer:
		if isUser && !c.mayConfirm {
			return lacksScope(apikey.Confirm)
		}
	case open, anyKey, app:
	}
	return nil
}

func lacksScope(scope apikey.Scope) *fault.Error {
	return fault.New(fault.PermissionDenied, "this key lacks the %q scope", scope)
}

func (e *Edge) authenticate(x *exchange) (_ caller, err error) {
	switch token := bearerToken(&x.ctx.Request.Header); {
	case bytes.HasPrefix(token, []byte(appTokenPrefix)) && apikey.HashOf(token) != e.adminHash:
		return e.authenticateApp(x, token)
	case len(token) > 0:
		// Only hashes are compared, so the time that this takes tells nothing about a key.
		if x.keyHash = apikey.HashOf(token); x.keyHash == e.adminHash {
			return operator, nil
		}
	case x.route.streams && x.ctx.QueryArgs().Has("token") && !x.wantsJSON():
		if x.keyHash, err = x.streamTokenKey(x.ctx.QueryArgs().Peek("token")); err != nil {
			return caller{}, err
		}
	default:
		return caller{}, fault.New(fault.Unauthenticated, "send a key as Authorization: Bearer KEY")
	}
	if err := e.Store.Current(); err != nil { // the key may have been revoked
		return caller{}, err
	}
	known, err := e.keyring.find(e.Store, x.keyHash)
	switch {
	case err != nil:
		return caller{}, err
	case known.keyID == "":
		return caller{}, fault.New(fault.Unauthenticated, "the key is unknown or was revoked")
	case !known.expiresAt.IsZero() && !x.arrived.Before(known.expiresAt):
		return caller{}, fault.New(fault.Unauthenticated, "the key has expired")
	}
	return known, nil
}

var authorizationHeader = []byte(fasthttp.HeaderAuthorization)

func bearerToken(header *fasthttp.RequestHeader) []byte {
	scheme, token, _ := bytes.Cut(header.PeekCanonical(authorizationHeader), []byte(" "))
	if !bytes.EqualFold(scheme, []byte("Bearer")) {
		return nil
	}
	return bytes.TrimSpace(token)
}
