package wire

// RegistryEntry is something that an assistant can be given.
type RegistryEntry struct {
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

// Registry lists the entries, and groups them by scope.
type Registry struct {
	Success      bool                       `json:"success"`
	Capabilities []RegistryEntry            `json:"capabilities"`
	Grouped      map[string][]RegistryEntry `json:"grouped"`
	Total        int                        `json:"total"`
}

// AvailableEntries lists what one assistant could be given, and groups that by category.
type AvailableEntries struct {
	Success      bool                       `json:"success"`
	Capabilities []RegistryEntry            `json:"capabilities"`
	Grouped      map[string][]RegistryEntry `json:"grouped"`
	Tier         string                     `json:"organizationTier"`
	Current      []string                   `json:"currentCapabilities"`
	Limit        *int                       `json:"capabilityLimit"`
}
