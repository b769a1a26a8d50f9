package api

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/actors/tenant"
	"caprun/edge/exchange"
	"caprun/edge/input"
	"caprun/edge/wire"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/registry"
	"caprun/storage"
)

// Keys manages the API keys of a platform and its users.
type Keys struct {
	Store   *storage.Store
	Tenants *tenant.Tenants
}

// Create makes a key. Only this answer has its secret.
func (h *Keys) Create(x *exchange.Exchange) error {
	var body wire.KeyRequest
	if err := x.Decode(&body); err != nil {
		return err
	}
	if err := cmp.Or(h.bindAssistant(x, &body), checkKey(&body, x.Arrived)); err != nil {
		return err
	}
	var scopes []apikey.Scope
	for _, scope := range []apikey.Scope{apikey.Inference, apikey.Confirm} {
		if slices.Contains(body.Scopes, scope) || scope == apikey.Inference && body.EndUserID != nil && body.Scopes == nil {
			scopes = append(scopes, scope)
		}
	}
	key, secret := newKey(x, x.Path("{pid}"), scopes)
	key.Name, key.AssistantID, key.ExpiresAt = body.Name, *cmp.Or(body.AssistantID, new("")), time.Time(body.ExpiresAt)
	if body.EndUserID != nil {
		key.UserID = *body.EndUserID
	}
	if err := h.Store.Commit(storage.CreateKey(key)); err != nil {
		return err
	}
	return x.WriteJSON(fasthttp.StatusCreated, wire.ViewNewKey(key, secret))
}

func checkKey(r *wire.KeyRequest, now time.Time) error {
	expires := time.Time(r.ExpiresAt)
	switch {
	case r.EndUserID != nil && *r.EndUserID == "":
		return fault.Invalid("end_user_id", "is empty; leave it out to make a platform key")
	case r.EndUserID == nil && len(r.Scopes) > 0:
		return fault.Invalid("scopes", "are for an end user's key; give end_user_id too")
	case r.EndUserID != nil && r.Scopes != nil && len(r.Scopes) == 0:
		return fault.Invalid("scopes", "is empty; leave it out for the default, %q", apikey.Inference)
	case !expires.IsZero() && !expires.After(now):
		return fault.Invalid("expires_at", "is in the past")
	}
	for _, scope := range r.Scopes {
		if scope != apikey.Inference && scope != apikey.Confirm {
			return fault.Invalid("scopes", "%.100q is neither %q nor %q", scope, apikey.Inference, apikey.Confirm)
		}
	}
	return input.CheckName("name", r.Name, false)
}

// bindAssistant checks the assistant that a key is asked for. If the request names no user, the assistant's owner is taken.
func (h *Keys) bindAssistant(x *exchange.Exchange, r *wire.KeyRequest) error {
	if r.AssistantID == nil {
		return nil
	}
	assistant, err := h.Tenants.Assistant(*r.AssistantID)
	if err != nil || assistant.PlatformID != x.Path("{pid}") {
		return cmp.Or[error](err, storage.NotFound("assistant", *r.AssistantID))
	}
	switch owned := assistant.Type == registry.EmployeePersonal && strings.HasPrefix(assistant.OwnerID, "usr_"); {
	case r.EndUserID == nil && owned:
		r.EndUserID = &assistant.OwnerID
	case r.EndUserID == nil:
		return fault.Invalid("end_user_id", "is required with assistant_id: an assistant acts for a user")
	case owned && *r.EndUserID != assistant.OwnerID:
		return fault.Invalid("assistant_id", "is the personal assistant of another user")
	}
	return nil
}

// newKey makes an end user's key if there are scopes, and otherwise the platform's own.
func newKey(x *exchange.Exchange, platformID string, scopes []apikey.Scope) (key *storage.APIKey, secret string) {
	prefix := apikey.PlatformPrefix
	if len(scopes) > 0 {
		prefix = apikey.EndUserPrefix
	}
	secret = apikey.New(prefix)
	return &storage.APIKey{
		ID: ids.New("key_", x.Arrived), PlatformID: platformID, Hash: apikey.HashOf([]byte(secret)).String(),
		Hint: apikey.Hint(secret), Scopes: scopes, CreatedAt: x.Arrived,
	}, secret
}

// List gives all of a platform's keys, or one user's.
func (h *Keys) List(x *exchange.Exchange) error {
	owner, err := findPlatformID(x, h.Store)
	if userID := x.Query("end_user_id"); userID != "" && err == nil {
		_, err = h.Store.EndUser(owner, userID)
		owner = userID
	}
	if err != nil {
		return err
	}
	return exchange.WriteList(x, func(page storage.Page) (storage.Paged[storage.APIKey], error) {
		return h.Store.Keys(owner, page)
	}, wire.ViewKey)
}

// Get gives one key.
func (h *Keys) Get(x *exchange.Exchange) error {
	key, err := h.Store.Key(x.Path("{pid}"), x.Path("{id}"))
	if err != nil {
		return err
	}
	return x.WriteOK(wire.ViewKey(key))
}

// Revoke ends a key, and the streams that it has open.
func (h *Keys) Revoke(x *exchange.Exchange) error {
	return x.WriteDeleted(h.Store.Commit(storage.RevokeKey(x.Path("{pid}"), x.Path("{id}"))))
}
