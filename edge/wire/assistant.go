package wire

import (
	"net/http"

	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/internal/registry"
	"caprun/storage"
)

// AssistantError is the envelope of a failure under AssistantPrefix.
type AssistantError struct {
	Success  bool               `json:"success"`
	Error    string             `json:"error"`
	Message  string             `json:"message,omitzero"`
	Problems []registry.Problem `json:"validationErrors,omitzero"`
}

// ViewAssistantError puts a failure in that envelope.
func ViewAssistantError(failure *fault.Error) AssistantError {
	if failure.Code == fault.InvalidParams {
		return AssistantError{
			Error: "Validation failed", Message: failure.Message, Problems: []registry.Problem{{Error: failure.Message}},
		}
	}
	return AssistantError{Error: http.StatusText(failure.Code.Status()), Message: failure.Message}
}

// Assistant acts for a user, with the registry entries that it has been given.
type Assistant struct {
	ID           string                   `json:"_id"`
	Name         string                   `json:"name"`
	Type         string                   `json:"type"`
	OwnerID      *string                  `json:"ownerId"`
	Capabilities []string                 `json:"capabilities"`
	Configs      map[string]rawjson.Value `json:"capabilityConfigs"`
	CreatedAt    timestamp                `json:"createdAt"`
}

// ViewAssistant gives a config for every entry.
func ViewAssistant(a *storage.Assistant) Assistant {
	view := Assistant{
		ID: a.ID, Name: a.Name, Type: a.Type, OwnerID: Nullable(a.OwnerID), Capabilities: a.Selection.Entries,
		Configs: map[string]rawjson.Value{}, CreatedAt: timestamp(a.CreatedAt),
	}
	for _, id := range view.Capabilities {
		view.Configs[id] = a.Selection.Config(id)
	}
	return view
}

// AssistantAnswer is the envelope of one assistant.
type AssistantAnswer struct {
	Success   bool      `json:"success"`
	Assistant Assistant `json:"assistant"`
	Message   string    `json:"message,omitzero"`
}

// AssistantList has its page twice: in its own envelope, and as every other list has it.
type AssistantList struct {
	Success    bool        `json:"success"`
	Assistants []Assistant `json:"assistants"`
	List[Assistant]
}

// AssistantRequest asks for a new assistant.
type AssistantRequest struct {
	Name    string `json:"name" required:""`
	Type    string `json:"type" required:""`
	OwnerID string `json:"ownerId"`
}

// Selection is the entries that an assistant has.
type Selection struct {
	Success      bool                     `json:"success"`
	Capabilities []string                 `json:"capabilities"`
	Count        int                      `json:"capabilityCount"`
	Configs      map[string]rawjson.Value `json:"capabilityConfigs"`
}

// SelectionRequest replaces an assistant's entries.
type SelectionRequest struct {
	Capabilities []string                 `json:"capabilities" required:""`
	Configs      map[string]rawjson.Value `json:"capabilityConfigs"`
}
