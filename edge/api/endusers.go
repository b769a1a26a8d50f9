package api

import (
	"cmp"

	"github.com/valyala/fasthttp"

	"caprun/actors/tenant"
	"caprun/edge/exchange"
	"caprun/edge/input"
	"caprun/edge/wire"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const maxMetadataBytes = 16 << 10

// EndUsers manages a platform's users.
type EndUsers struct {
	Store   *storage.Store
	Tenants *tenant.Tenants
}

// Create adds a user with an inference key. For a known external id it gives the same user, and a new key.
func (h *EndUsers) Create(x *exchange.Exchange) error {
	var body wire.EndUserRequest
	const cannotBind = "cannot bind this key; make a bound one with POST /v1/platforms/{pid}/api-keys"
	if err := x.DecodeWithout("assistant_id", cannotBind, &body); err != nil {
		return err
	}
	err := cmp.Or(input.CheckName("external_id", body.ExternalID, true), input.CheckName("display_name", body.DisplayName, false))
	if err != nil {
		return err
	}
	if !rawjson.Absent(body.Metadata) && (body.Metadata.Kind() != '{' || len(body.Metadata) > maxMetadataBytes) {
		return fault.Invalid("metadata", "must be an object of at most %d bytes", maxMetadataBytes)
	}
	newID := ids.New("usr_", x.Arrived)
	user := &storage.EndUser{
		ID: newID, PlatformID: x.Path("{pid}"), ExternalID: body.ExternalID, DisplayName: body.DisplayName,
		Metadata: body.Metadata, CreatedAt: x.Arrived,
	}
	key, secret := newKey(x, user.PlatformID, []apikey.Scope{apikey.Inference})
	if err := h.Store.Commit(storage.EnrolEndUser(user, key)); err != nil {
		return err
	}
	view := wire.ViewEndUser(user)
	view.APIKey = wire.ViewNewKey(key, secret)
	if user.ID != newID {
		return x.WriteOK(view)
	}
	return x.WriteJSON(fasthttp.StatusCreated, view)
}

// List gives the platform's users.
func (h *EndUsers) List(x *exchange.Exchange) error {
	platformID, err := findPlatformID(x, h.Store)
	if err != nil {
		return err
	}
	return exchange.WriteList(x, func(page storage.Page) (storage.Paged[storage.EndUser], error) {
		return h.Store.EndUsers(platformID, page)
	}, wire.ViewEndUser)
}

// Get gives one user.
func (h *EndUsers) Get(x *exchange.Exchange) error {
	user, err := h.Store.EndUser(x.Path("{pid}"), x.Path("{id}"))
	if err != nil {
		return err
	}
	return x.WriteOK(wire.ViewEndUser(user))
}

// Delete removes a user.
func (h *EndUsers) Delete(x *exchange.Exchange) error {
	return x.WriteDeleted(h.Tenants.DeleteEndUser(x.Path("{pid}"), x.Path("{id}")))
}
