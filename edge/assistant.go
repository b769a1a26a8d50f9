package edge

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"caprun/actors/tenant"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/rawjson"
	"caprun/internal/registry"
	"caprun/storage"
)

// apiPrefix starts the routes that have an envelope of their own, and one rate limit for each platform.
const apiPrefix = "/api/"

type apiError struct {
	Success  bool               `json:"success"`
	Error    string             `json:"error"`
	Message  string             `json:"message,omitzero"`
	Problems []registry.Problem `json:"validationErrors,omitzero"`
}

func asAPIError(failure *fault.Error) apiError {
	if failure.Code == fault.InvalidParams {
		return apiError{Error: "Validation failed", Message: failure.Message, Problems: []registry.Problem{{Error: failure.Message}}}
	}
	return apiError{Error: http.StatusText(failure.Code.Status()), Message: failure.Message}
}

// api counts the request against its platform. The operator names one, by an assistant or ?platform_id=, and is not counted.
func (e *Edge) api(handle func(*exchange, *tenant.Platform) error) func(*exchange) error {
	return func(x *exchange) error {
		id := cmp.Or(x.caller.platformID, x.query("platform_id"))
		if x.caller.operator && slices.Contains(x.route.segments, "{id}") {
			assistant, err := e.Tenants.Assistant(x.path("{id}"))
			if err != nil {
				return err
			}
			id = assistant.PlatformID
		}
		if id == "" && x.route.pattern == registryPath {
			return handle(x, nil)
		} else if id == "" {
			return fault.Invalid("platform_id", "is required in the query when the admin token is used")
		}
		platform, err := e.Tenants.Platform(id)
		if err != nil {
			return err
		}
		if x.caller.userID != "" && x.route.method != fasthttp.MethodGet {
			return fault.New(fault.PermissionDenied, "an end user's key cannot change assistants")
		}
		if !x.caller.operator {
			usage, refusal := e.Tenants.AdmitAPI(platform)
			if x.writeUsage(usage); refusal != nil {
				return refusal
			}
		}
		return handle(x, platform)
	}
}

type assistantView struct {
	ID           string                   `json:"_id"`
	Name         string                   `json:"name"`
	Type         string                   `json:"type"`
	OwnerID      *string                  `json:"ownerId"`
	Capabilities []string                 `json:"capabilities"`
	Configs      map[string]rawjson.Value `json:"capabilityConfigs"`
	CreatedAt    timestamp                `json:"createdAt"`
}

func viewAssistant(a *storage.Assistant) assistantView {
	view := assistantView{a.ID, a.Name, a.Type, nullable(a.OwnerID), a.Selection.Entries, map[string]rawjson.Value{}, timestamp(a.CreatedAt)}
	for _, id := range view.Capabilities {
		view.Configs[id] = a.Selection.Config(id)
	}
	return view
}

type assistantAnswer struct {
	Success   bool          `json:"success"`
	Assistant assistantView `json:"assistant"`
	Message   string        `json:"message,omitzero"`
}

type assistantRequest struct {
	Name    string `json:"name" required:""`
	Type    string `json:"type" required:""`
	OwnerID string `json:"ownerId"`
}

func (e *Edge) createAssistant(x *exchange, platform *tenant.Platform) error {
	var body assistantRequest
	if err := x.decodeWithout("capabilities", "is set afterwards, with PATCH /api/assistants/{id}/capabilities", &body); err != nil {
		return err
	}
	err := cmp.Or(checkName("name", body.Name, true), checkName("type", body.Type, true), checkFilter("type", body.Type, registry.Types),
		checkName("ownerId", body.OwnerID, false))
	if err == nil && strings.HasPrefix(body.OwnerID, "usr_") {
		_, err = e.Store.EndUser(platform.ID, body.OwnerID)
	}
	if err != nil {
		return err
	}
	const idDigits = 24
	assistant := &storage.Assistant{
		ID: ids.New("", x.arrived)[:idDigits], PlatformID: platform.ID, Name: body.Name, Type: body.Type, OwnerID: body.OwnerID, CreatedAt: x.arrived,
	}
	if err := e.Store.Commit(storage.CreateAssistant(assistant)); err != nil {
		return err
	}
	return x.writeJSON(fasthttp.StatusCreated, assistantAnswer{Success: true, Assistant: viewAssistant(assistant)})
}

func (c *caller) mayRead(a *storage.Assistant) bool {
	return c.userID == "" || a.Type == registry.OrgShared || a.ID == c.assistantID || a.OwnerID == c.userID && c.assistantID == ""
}

func (x *exchange) assistant(platform *tenant.Platform) (*storage.Assistant, error) {
	switch assistant, err := x.edge.Tenants.Assistant(x.path("{id}")); {
	case err != nil:
		return nil, err
	case assistant.PlatformID != platform.ID:
		return nil, storage.NotFound("assistant", assistant.ID)
	case !x.caller.mayRead(assistant):
		return nil, fault.New(fault.PermissionDenied, "this personal assistant is not this key's")
	default:
		return assistant, nil
	}
}

type assistantList struct {
	Success    bool            `json:"success"`
	Assistants []assistantView `json:"assistants"`
	listBody[assistantView]
}

func (e *Edge) listAssistants(x *exchange, platform *tenant.Platform) error {
	page, err := x.page()
	if err != nil {
		return err
	}
	var paged storage.Paged[storage.Assistant]
	if c := &x.caller; c.userID == "" {
		paged, err = e.Store.Assistants(platform.ID, page)
	} else {
		paged, err = e.Store.AssistantsFor(platform.ID, c.userID, c.assistantID, page)
	}
	if err != nil {
		return err
	}
	all := views(paged.Records, viewAssistant)
	return x.writeOK(assistantList{true, all, listBody[assistantView]{all, paged.Total, page.Number, page.Limit}})
}

func (e *Edge) getAssistant(x *exchange, platform *tenant.Platform) error {
	assistant, err := x.assistant(platform)
	if err != nil {
		return err
	}
	return x.writeOK(assistantAnswer{Success: true, Assistant: viewAssistant(assistant)})
}

func (e *Edge) deleteAssistant(x *exchange, platform *tenant.Platform) error {
	assistant, err := x.assistant(platform)
	if err == nil {
		err = e.Tenants.DeleteAssistant(assistant.ID)
	}
	if err != nil {
		return err
	}
	return x.writeOK(assistantAnswer{true, viewAssistant(assistant), "Assistant deleted successfully"})
}

type selectionView struct {
	Success      bool                     `json:"success"`
	Capabilities []string                 `json:"capabilities"`
	Count        int                      `json:"capabilityCount"`
	Configs      map[string]rawjson.Value `json:"capabilityConfigs"`
}

func (e *Edge) getSelection(x *exchange, platform *tenant.Platform) error {
	assistant, err := x.assistant(platform)
	if err != nil {
		return err
	}
	view := viewAssistant(assistant)
	return x.writeOK(selectionView{true, view.Capabilities, len(view.Capabilities), view.Configs})
}

type selectionRequest struct {
	Capabilities []string                 `json:"capabilities" required:""`
	Configs      map[string]rawjson.Value `json:"capabilityConfigs"`
}

func (e *Edge) setSelection(x *exchange, platform *tenant.Platform) error {
	var body selectionRequest
	assistant, err := x.assistant(platform)
	if err = cmp.Or(err, x.decode(&body)); err != nil {
		return err
	}
	const maxEntries = 1000
	if body.Capabilities == nil || len(body.Capabilities) > maxEntries {
		return fault.Invalid("capabilities", "is required: an array of at most %d ids from the registry", maxEntries)
	}
	updated, err := e.Tenants.Select(platform, assistant.ID, body.Capabilities, body.Configs)
	if refused, invalid := errors.AsType[*tenant.SelectionError](err); invalid && refused.Unknown {
		return x.writeJSON(fasthttp.StatusNotFound, apiError{Error: "Capability not found", Problems: refused.Problems})
	} else if invalid {
		return x.writeJSON(fasthttp.StatusBadRequest, apiError{Error: "Validation failed", Problems: refused.Problems})
	} else if err != nil {
		return err
	}
	return x.writeOK(assistantAnswer{true, viewAssistant(&updated), "Capabilities updated successfully"})
}
