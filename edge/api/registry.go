package api

import (
	"caprun/actors/tenant"
	"caprun/edge/exchange"
	"caprun/edge/input"
	"caprun/edge/wire"
	"caprun/internal/manifest"
	"caprun/internal/registry"
)

// GetRegistry lists the entries that assistants can be given.
func (h *Assistants) GetRegistry(x *exchange.Exchange, _ *tenant.Platform) error {
	assistantType, category := x.Query("assistantType"), x.Query("category")
	if err := input.CheckChoice("assistantType", assistantType, registry.Types); err != nil {
		return err
	}
	all := h.entries(func(entry *manifest.RegistryEntry) bool {
		return (assistantType == "" || registry.Fits(entry, assistantType)) && (category == "" || category == entry.Category)
	})
	byScope := map[string][]wire.RegistryEntry{"organization": nil, "user": nil, "both": nil}
	for _, entry := range all {
		byScope[entry.Scope] = append(byScope[entry.Scope], entry)
	}
	return x.WriteOK(wire.Registry{Success: true, Capabilities: all, Grouped: byScope, Total: len(all)})
}

// GetAvailable lists the entries that fit an assistant's type and its platform's tier.
func (h *Assistants) GetAvailable(x *exchange.Exchange, platform *tenant.Platform) error {
	assistant, err := h.find(x, platform)
	if err != nil {
		return err
	}
	tier := h.Tenants.Tier(platform)
	view := wire.AvailableEntries{
		Success: true, Grouped: map[string][]wire.RegistryEntry{}, Tier: tier.Name, Current: assistant.Selection.Entries,
	}
	view.Capabilities = h.entries(func(entry *manifest.RegistryEntry) bool {
		return registry.Fits(entry, assistant.Type) && tier.Reaches(entry)
	})
	for _, entry := range view.Capabilities {
		view.Grouped[entry.Category] = append(view.Grouped[entry.Category], entry)
	}
	if tier.Limit > 0 {
		view.Limit = &tier.Limit
	}
	return x.WriteOK(view)
}

func (h *Assistants) entries(fits func(*manifest.RegistryEntry) bool) (all []wire.RegistryEntry) {
	for _, entry := range h.Manifests.Set().Entries() {
		if fits(&entry) {
			all = append(all, wire.RegistryEntry{
				ID: entry.ID, Name: entry.Name, Description: entry.Description, Category: entry.Category,
				Scope: entry.Scope, RequiresConfig: len(entry.ConfigFields) > 0,
				ConfigFields: entry.ConfigFields, TierRequirement: entry.TierRequirement,
				AlwaysEnabled: entry.ID == manifest.BuiltInEntry, Executable: len(entry.Executes) > 0,
			})
		}
	}
	return all
}
