package tenant

import (
	"strings"

	"caprun/actors/outbox"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/internal/registry"
	"caprun/storage"
)

// Assistant returns the record, which must not be changed, or NOT_FOUND.
func (t *Tenants) Assistant(id string) (*storage.Assistant, error) {
	return t.assistants.get(id, t.config.Store.Assistant)
}

// Tier is what the platform's plan allows its assistants.
func (t *Tenants) Tier(platform *Platform) registry.Tier {
	return registry.TierOf(t.config.Manifests.Set(), platform.Plan)
}

// SelectionError refuses a selection, with all that is wrong with it.
type SelectionError struct {
	Problems []registry.Problem
	// Unknown says that an id is not in the registry.
	Unknown bool
}

func (e *SelectionError) Error() string { return "the assistant's capabilities are not valid" }

// Select replaces what an assistant has switched on, wholly or not at all.
func (t *Tenants) Select(
	platform *Platform, id string, entries []string, configs map[string]rawjson.Value,
) (updated storage.Assistant, err error) {
	out := t.config.Store.Outbox(t.config.Directory.Clock.Now())
	out.Announce(outbox.AssistantUpdated, platform.ID, "", func() any {
		return struct {
			AssistantID  string   `json:"assistant_id"`
			Capabilities []string `json:"capabilities"`
		}{id, entries}
	})
	update := storage.UpdateAssistant(id, func(assistant *storage.Assistant) error {
		assistant.Selection = assistant.Selection.Replace(entries, configs)
		problems, unknown := assistant.Selection.Check(t.config.Manifests.Set(), t.Tier(platform), assistant.Type)
		if len(problems) > 0 {
			return &SelectionError{problems, unknown}
		}
		updated = *assistant
		return nil
	})
	err = t.config.Store.CommitWith(out, update)
	return updated, err
}

// DeleteAssistant removes one.
func (t *Tenants) DeleteAssistant(id string) error {
	return t.config.Store.Commit(storage.DeleteAssistant(id))
}

// grant finds the config of an entry that lets the assistant use a capability that matches.
func (t *Tenants) grant(access Access, what string, matches func(ref string) bool) (rawjson.Value, *fault.Error) {
	platform, err := t.Platform(access.PlatformID)
	if err != nil {
		return nil, t.config.Directory.Explain(err)
	}
	assistant, err := t.Assistant(access.AssistantID)
	if fault.Is(err, fault.NotFound) {
		return nil, fault.New(fault.PermissionDenied, "this key's assistant was deleted")
	} else if err != nil {
		return nil, t.config.Directory.Explain(err)
	}
	entry, granted := assistant.Selection.Granting(t.config.Manifests.Set(), t.Tier(platform), assistant.Type, matches)
	if !granted {
		return nil, fault.New(fault.PermissionDenied,
			"nothing that this key's assistant has switched on, within its plan, executes %s", what)
	}
	return assistant.Selection.Config(entry), nil
}

// Reach refuses an assistant's key a capability that it may not use or know of. With no capability, any of the app's will do.
func (t *Tenants) Reach(access Access, app, capability string) *fault.Error {
	if access.AssistantID == "" {
		return nil
	}
	wanted := app + "/" + capability
	_, refusal := t.grant(access, strings.TrimSuffix(wanted, "/"), func(ref string) bool {
		return ref == wanted || capability == "" && strings.HasPrefix(ref, wanted)
	})
	return refusal
}
