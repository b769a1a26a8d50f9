package edge

import (
	"caprun/actors/tenant"
	"caprun/internal/manifest"
	"caprun/internal/registry"
)

const registryPath = "/api/capabilities/registry"

type entryView struct {
	ID              string   `json:"id"`
	Name            string   `json:"name"`
	Description     string   `json:"description"`
	Category        string   `json:"category"`
	Scope           string   `json:"scope"`
	RequiresConfig  bool     `json:"requiresConfig"`
	ConfigFields    []string `json:"configFields"`
	TierRequirement string   `json:"tierRequirement"`
	AlwaysEnabled   bool     `json:"alwaysEnabled"`
	Executable      bool     `json:"executable"`
}

// entries lists those that fit, and groups them.
func (e *Edge) entries(grouped map[string][]entryView, group func(*entryView) string, fits func(*manifest.RegistryEntry) bool) (all []entryView) {
	for _, entry := range e.Manifests.Set().Entries() {
		if fits(&entry) {
			view := entryView{
				entry.ID, entry.Name, entry.Description, entry.Category, entry.Scope, len(entry.ConfigFields) > 0, entry.ConfigFields,
				entry.TierRequirement, entry.ID == manifest.BuiltInEntry, len(entry.Executes) > 0,
			}
			all, grouped[group(&view)] = append(all, view), append(grouped[group(&view)], view)
		}
	}
	return all
}

type registryView struct {
	Success      bool                   `json:"success"`
	Capabilities []entryView            `json:"capabilities"`
	Grouped      map[string][]entryView `json:"grouped"`
	Total        int                    `json:"total"`
}

func (e *Edge) getRegistry(x *exchange, _ *tenant.Platform) error {
	assistantType, category := x.query("assistantType"), x.query("category")
	if err := checkFilter("assistantType", assistantType, registry.Types); err != nil {
		return err
	}
	grouped := map[string][]entryView{"organization": nil, "user": nil, "both": nil}
	all := e.entries(grouped, func(v *entryView) string { return v.Scope }, func(entry *manifest.RegistryEntry) bool {
		return (assistantType == "" || registry.Fits(entry, assistantType)) && (category == "" || category == entry.Category)
	})
	return x.writeOK(registryView{true, all, grouped, len(all)})
}

type availableView struct {
	Success      bool                   `json:"success"`
	Capabilities []entryView            `json:"capabilities"`
	Grouped      map[string][]entryView `json:"grouped"`
	Tier         string                 `json:"organizationTier"`
	Current      []string               `json:"currentCapabilities"`
	Limit        *int                   `json:"capabilityLimit"`
}

func (e *Edge) getAvailable(x *exchange, platform *tenant.Platform) error {
	assistant, err := x.assistant(platform)
	if err != nil {
		return err
	}
	tier := e.Tenants.Tier(platform)
	view := availableView{Success: true, Grouped: map[string][]entryView{}, Tier: tier.Name, Current: assistant.Selection.Entries}
	view.Capabilities = e.entries(view.Grouped, func(v *entryView) string { return v.Category }, func(entry *manifest.RegistryEntry) bool {
		return registry.Fits(entry, assistant.Type) && tier.Reaches(entry)
	})
	if tier.Limit > 0 {
		view.Limit = &tier.Limit
	}
	return x.writeOK(view)
}
