package edge

import (
	"cmp"

	"github.com/valyala/fasthttp"

	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const maxMetadataBytes = 16 << 10

type endUserView struct {
	ID          string        `json:"id"`
	PlatformID  string        `json:"platform_id"`
	ExternalID  string        `json:"external_id"`
	DisplayName *string       `json:"display_name"`
	Metadata    rawjson.Value `json:"metadata"`
	CreatedAt   timestamp     `json:"created_at"`
	APIKey      *keyView      `json:"api_key,omitzero"`
}

func viewEndUser(u *storage.EndUser) endUserView {
	return endUserView{
		ID: u.ID, PlatformID: u.PlatformID, ExternalID: u.ExternalID, DisplayName: nullable(u.DisplayName),
		Metadata: u.Metadata, CreatedAt: timestamp(u.CreatedAt),
	}
}

type endUserRequest struct {
	ExternalID  string        `json:"external_id" required:""`
	DisplayName string        `json:"display_name"`
	Metadata    rawjson.Value `json:"metadata"`
}

func (e *Edge) createEndUser(x *exchange) error {
	var body endUserRequest
	if err := x.decodeWithout("assistant_id", "cannot bind this key; make a bound one with POST /v1/platforms/{pid}/api-keys", &body); err != nil {
		return err
	}
	if err := cmp.Or(checkName("external_id", body.ExternalID, true), checkName("display_name", body.DisplayName, false)); err != nil {
		return err
	}
	if !rawjson.Absent(body.Metadata) && (body.Metadata.Kind() != '{' || len(body.Metadata) > maxMetadataBytes) {
		return fault.Invalid("metadata", "must be an object of at most %d bytes", maxMetadataBytes)
	}
	newID := ids.New("usr_", x.arrived)
	user := &storage.EndUser{
		ID: newID, PlatformID: x.path("{pid}"), ExternalID: body.ExternalID, DisplayName: body.DisplayName,
		Metadata: body.Metadata, CreatedAt: x.arrived,
	}
	key, secret := x.newKey(user.PlatformID, []apikey.Scope{apikey.Inference})
	if err := e.Store.Commit(storage.EnrolEndUser(user, key)); err != nil {
		return err
	}
	view := viewEndUser(user)
	view.APIKey = viewNewKey(key, secret)
	if user.ID != newID {
		return x.writeOK(view)
	}
	return x.writeJSON(fasthttp.StatusCreated, view)
}

// platformID is the one in the path, if there is such a platform.
func (x *exchange) platformID() (string, error) {
	id := x.path("{pid}")
	if !x.caller.operator {
		return id, nil // it is the key's own
	}
	_, err := x.edge.Store.Platform(id)
	return id, err
}

func (e *Edge) listEndUsers(x *exchange) error {
	platformID, err := x.platformID()
	if err != nil {
		return err
	}
	return writeList(x, func(page storage.Page) (storage.Paged[storage.EndUser], error) {
		return e.Store.EndUsers(platformID, page)
	}, viewEndUser)
}

func (e *Edge) getEndUser(x *exchange) error {
	user, err := e.Store.EndUser(x.path("{pid}"), x.path("{id}"))
	if err != nil {
		return err
	}
	return x.writeOK(viewEndUser(user))
}

func (e *Edge) deleteEndUser(x *exchange) error {
	return x.writeDeleted(e.Tenants.DeleteEndUser(x.path("{pid}"), x.path("{id}")))
}
