package edge

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/registry"
	"caprun/storage"
)

type keyView struct {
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

func viewKey(k *storage.APIKey) keyView {
	return keyView{
		ID: k.ID, KeyPrefix: k.Hint, Name: nullable(k.Name), EndUserID: nullable(k.UserID), AssistantID: nullable(k.AssistantID), Scopes: k.Scopes,
		ExpiresAt: timestamp(k.ExpiresAt), CreatedAt: timestamp(k.CreatedAt),
	}
}

// viewNewKey is the one time that a secret is shown.
func viewNewKey(key *storage.APIKey, secret string) *keyView {
	view := viewKey(key)
	view.RawKey = secret
	return &view
}

// newKey makes an end user's key if there are scopes, and otherwise the platform's own.
func (x *exchange) newKey(platformID string, scopes []apikey.Scope) (key *storage.APIKey, secret string) {
	prefix := apikey.PlatformPrefix
	if len(scopes) > 0 {
		prefix = apikey.EndUserPrefix
	}
	secret = apikey.New(prefix)
	return &storage.APIKey{
		ID: ids.New("key_", x.arrived), PlatformID: platformID, Hash: apikey.HashOf([]byte(secret)).String(),
		Hint: apikey.Hint(secret), Scopes: scopes, CreatedAt: x.arrived,
	}, secret
}

type keyRequest struct {
	Name        string         `json:"name"`
	EndUserID   *string        `json:"end_user_id"`
	AssistantID *string        `json:"assistant_id"`
	Scopes      []apikey.Scope `json:"scopes"`
	ExpiresAt   instant        `json:"expires_at"`
}

func (r *keyRequest) check(now time.Time) error {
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
	return checkName("name", r.Name, false)
}

// bindAssistant makes the key its owner's, if the assistant has one and the request names no user.
func (x *exchange) bindAssistant(r *keyRequest) error {
	if r.AssistantID == nil {
		return nil
	}
	assistant, err := x.edge.Tenants.Assistant(*r.AssistantID)
	if err != nil || assistant.PlatformID != x.path("{pid}") {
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

func (e *Edge) createKey(x *exchange) error {
	var body keyRequest
	if err := x.decode(&body); err != nil {
		return err
	}
	if err := cmp.Or(x.bindAssistant(&body), body.check(x.arrived)); err != nil {
		return err
	}
	var scopes []apikey.Scope
	for _, scope := range []apikey.Scope{apikey.Inference, apikey.Confirm} {
		if slices.Contains(body.Scopes, scope) || scope == apikey.Inference && body.EndUserID != nil && body.Scopes == nil {
			scopes = append(scopes, scope)
		}
	}
	key, secret := x.newKey(x.path("{pid}"), scopes)
	key.Name, key.AssistantID, key.ExpiresAt = body.Name, *cmp.Or(body.AssistantID, new("")), time.Time(body.ExpiresAt)
	if body.EndUserID != nil {
		key.UserID = *body.EndUserID
	}
	if err := e.Store.Commit(storage.CreateKey(key)); err != nil {
		return err
	}
	return x.writeJSON(fasthttp.StatusCreated, viewNewKey(key, secret))
}

func (e *Edge) listKeys(x *exchange) error {
	owner, err := x.platformID()
	if userID := x.query("end_user_id"); userID != "" && err == nil {
		_, err = e.Store.EndUser(owner, userID)
		owner = userID
	}
	if err != nil {
		return err
	}
	return writeList(x, func(page storage.Page) (storage.Paged[storage.APIKey], error) { return e.Store.Keys(owner, page) }, viewKey)
}

func (e *Edge) getKey(x *exchange) error {
	key, err := e.Store.Key(x.path("{pid}"), x.path("{id}"))
	if err != nil {
		return err
	}
	return x.writeOK(viewKey(key))
}

func (e *Edge) revokeKey(x *exchange) error {
	return x.writeDeleted(e.Store.Commit(storage.RevokeKey(x.path("{pid}"), x.path("{id}"))))
}
