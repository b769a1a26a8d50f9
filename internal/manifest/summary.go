package manifest

import (
	"fmt"
	"strings"
)

// Summary counts what a manifest declares.
type Summary struct {
	Apps            int `json:"apps"`
	Capabilities    int `json:"capabilities"`
	Tiers           int `json:"tiers"`
	Plans           int `json:"plans"`
	Shelves         int `json:"shelves"`
	RegistryEntries int `json:"registry_entries"`
}

// Summary counts what the manifest declares.
func (m *Manifest) Summary() Summary {
	summary := Summary{
		Apps: len(m.Apps), Tiers: len(m.Tiers), Plans: len(m.Plans), Shelves: len(m.Shelves), RegistryEntries: len(m.Registry),
	}
	for _, app := range m.Apps {
		summary.Capabilities += len(app.Capabilities)
	}
	return summary
}

func (s Summary) String() string {
	var parts []string
	add := func(count int, one, many string) {
		if count == 1 {
			parts = append(parts, "1 "+one)
		} else if count > 1 {
			parts = append(parts, fmt.Sprintf("%d %s", count, many))
		}
	}
	add(s.Apps, "app", "apps")
	add(s.Capabilities, "capability", "capabilities")
	add(s.Tiers, "tier", "tiers")
	add(s.Plans, "plan", "plans")
	add(s.Shelves, "shelf", "shelves")
	add(s.RegistryEntries, "registry entry", "registry entries")
	if len(parts) == 0 {
		return "nothing declared"
	}
	return strings.Join(parts, ", ")
}
