package api

import (
	"cmp"
	"errors"
	"strings"

	"github.com/valyala/fasthttp"

	"caprun/actors/manifests"
	"caprun/actors/tenant"
	"caprun/edge/auth"
	"caprun/edge/exchange"
	"caprun/edge/input"
	"caprun/edge/wire"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/registry"
	"caprun/storage"
)

// Assistants manages assistants, and the registry entries that each may use.
type Assistants struct {
	Store     *storage.Store
	Manifests *manifests.Current
	Tenants   *tenant.Tenants
}

// ForPlatform wraps each of the other handlers. It finds the platform, and counts the request against its rate limit.
// The operator names a platform by an assistant or with ?platform_id=, and is not counted.
func (h *Assistants) ForPlatform(handle func(*exchange.Exchange, *tenant.Platform) error) func(*exchange.Exchange) error {
	return func(x *exchange.Exchange) error {
		id := cmp.Or(x.Caller.PlatformID, x.Query("platform_id"))
		if x.Caller.Operator && x.Route.Has("{id}") {
			assistant, err := h.Tenants.Assistant(x.Path("{id}"))
			if err != nil {
				return err
			}
			id = assistant.PlatformID
		}
		if id == "" && x.Route.Pattern == wire.RegistryPath {
			return handle(x, nil)
		}
		if id == "" {
			return fault.Invalid("platform_id", "is required in the query when the admin token is used")
		}
		platform, err := h.Tenants.Platform(id)
		if err != nil {
			return err
		}
		if x.Caller.UserID != "" && x.Route.Method != fasthttp.MethodGet {
			return fault.New(fault.PermissionDenied, "an end user's key cannot change assistants")
		}
		if !x.Caller.Operator {
			usage, refusal := h.Tenants.AdmitAPI(platform)
			x.WriteUsage(usage)
			if refusal != nil {
				return refusal
			}
		}
		return handle(x, platform)
	}
}

// Create adds an assistant with no entries.
func (h *Assistants) Create(x *exchange.Exchange, platform *tenant.Platform) error {
	var body wire.AssistantRequest
	const setLater = "is set afterwards, with PATCH /api/assistants/{id}/capabilities"
	if err := x.DecodeWithout("capabilities", setLater, &body); err != nil {
		return err
	}
	err := cmp.Or(
		input.CheckName("name", body.Name, true),
		input.CheckName("type", body.Type, true),
		input.CheckChoice("type", body.Type, registry.Types),
		input.CheckName("ownerId", body.OwnerID, false))
	if err == nil && strings.HasPrefix(body.OwnerID, "usr_") {
		_, err = h.Store.EndUser(platform.ID, body.OwnerID)
	}
	if err != nil {
		return err
	}
	const idDigits = 24
	assistant := &storage.Assistant{
		ID: ids.New("", x.Arrived)[:idDigits], PlatformID: platform.ID,
		Name: body.Name, Type: body.Type, OwnerID: body.OwnerID, CreatedAt: x.Arrived,
	}
	if err := h.Store.Commit(storage.CreateAssistant(assistant)); err != nil {
		return err
	}
	return x.WriteJSON(fasthttp.StatusCreated, wire.AssistantAnswer{Success: true, Assistant: wire.ViewAssistant(assistant)})
}

// List gives a platform's assistants, or those that an end user may see.
func (h *Assistants) List(x *exchange.Exchange, platform *tenant.Platform) error {
	page, err := x.Page()
	if err != nil {
		return err
	}
	var paged storage.Paged[storage.Assistant]
	if c := &x.Caller; c.UserID == "" {
		paged, err = h.Store.Assistants(platform.ID, page)
	} else {
		paged, err = h.Store.AssistantsFor(platform.ID, c.UserID, c.AssistantID, page)
	}
	if err != nil {
		return err
	}
	all := wire.Views(paged.Records, wire.ViewAssistant)
	return x.WriteOK(wire.AssistantList{
		Success: true, Assistants: all,
		List: wire.List[wire.Assistant]{Data: all, Total: paged.Total, Page: page.Number, Limit: page.Limit},
	})
}

// Get gives one assistant.
func (h *Assistants) Get(x *exchange.Exchange, platform *tenant.Platform) error {
	assistant, err := h.find(x, platform)
	if err != nil {
		return err
	}
	return x.WriteOK(wire.AssistantAnswer{Success: true, Assistant: wire.ViewAssistant(assistant)})
}

// Delete removes an assistant, and answers with what it was.
func (h *Assistants) Delete(x *exchange.Exchange, platform *tenant.Platform) error {
	assistant, err := h.find(x, platform)
	if err == nil {
		err = h.Tenants.DeleteAssistant(assistant.ID)
	}
	if err != nil {
		return err
	}
	return x.WriteOK(wire.AssistantAnswer{
		Success: true, Assistant: wire.ViewAssistant(assistant), Message: "Assistant deleted successfully",
	})
}

// GetSelection gives the entries that an assistant has.
func (h *Assistants) GetSelection(x *exchange.Exchange, platform *tenant.Platform) error {
	assistant, err := h.find(x, platform)
	if err != nil {
		return err
	}
	view := wire.ViewAssistant(assistant)
	return x.WriteOK(wire.Selection{
		Success: true, Capabilities: view.Capabilities, Count: len(view.Capabilities), Configs: view.Configs,
	})
}

// SetSelection replaces an assistant's entries.
func (h *Assistants) SetSelection(x *exchange.Exchange, platform *tenant.Platform) error {
	var body wire.SelectionRequest
	assistant, err := h.find(x, platform)
	if err = cmp.Or(err, x.Decode(&body)); err != nil {
		return err
	}
	const maxEntries = 1000
	if body.Capabilities == nil || len(body.Capabilities) > maxEntries {
		return fault.Invalid("capabilities", "is required: an array of at most %d ids from the registry", maxEntries)
	}
	updated, err := h.Tenants.Select(platform, assistant.ID, body.Capabilities, body.Configs)
	switch refused, invalid := errors.AsType[*tenant.SelectionError](err); {
	case invalid && refused.Unknown:
		return x.WriteJSON(fasthttp.StatusNotFound, wire.AssistantError{
			Error: "Capability not found", Problems: refused.Problems,
		})
	case invalid:
		return x.WriteJSON(fasthttp.StatusBadRequest, wire.AssistantError{Error: "Validation failed", Problems: refused.Problems})
	case err != nil:
		return err
	}
	return x.WriteOK(wire.AssistantAnswer{
		Success: true, Assistant: wire.ViewAssistant(&updated), Message: "Capabilities updated successfully",
	})
}

func (h *Assistants) find(x *exchange.Exchange, platform *tenant.Platform) (*storage.Assistant, error) {
	switch assistant, err := h.Tenants.Assistant(x.Path("{id}")); {
	case err != nil:
		return nil, err
	case assistant.PlatformID != platform.ID:
		return nil, storage.NotFound("assistant", assistant.ID)
	case !mayRead(&x.Caller, assistant):
		return nil, fault.New(fault.PermissionDenied, "this personal assistant is not this key's")
	default:
		return assistant, nil
	}
}

func mayRead(c *auth.Caller, a *storage.Assistant) bool {
	return c.UserID == "" || a.Type == registry.OrgShared || a.ID == c.AssistantID || a.OwnerID == c.UserID && c.AssistantID == ""
}
