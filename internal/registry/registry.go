// Package registry decides which entries an assistant may have switched on, and what those let it use.
package registry

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

// The types of assistant.
const (
	OrgShared        = "org_shared"
	EmployeePersonal = "employee_personal"
)

// Types lists the types of assistant.
var Types = []string{OrgShared, EmployeePersonal}

// Tier is what a platform's plan allows.
type Tier struct {
	Name string
	// Limit is the most entries that an assistant may have, and zero for no limit.
	Limit     int
	APIPerMin int
}

var tiers = map[string]Tier{
	manifest.Spark: {manifest.Spark, 3, 60},
	manifest.Seed:  {manifest.Seed, 7, 200},
	manifest.Boost: {manifest.Boost, 0, 1000},
}

// TierOf returns a plan's tier. A plan that is not declared gets the lowest.
func TierOf(set *manifest.Set, planName string) Tier {
	plan, declared := set.Plan(planName)
	if !declared {
		return tiers[manifest.Spark]
	}
	tier := tiers[plan.Tier]
	if plan.APIPerMin != nil {
		tier.APIPerMin = *plan.APIPerMin
	}
	return tier
}

// Reaches reports whether the tier is high enough for the entry.
func (t Tier) Reaches(entry *manifest.RegistryEntry) bool {
	return slices.Index(manifest.PlanTiers, t.Name) >= slices.Index(manifest.PlanTiers, entry.TierRequirement)
}

var typeOfScope = map[string]string{"organization": OrgShared, "user": EmployeePersonal}

// Fits reports whether the entry's scope suits that type of assistant.
func Fits(entry *manifest.RegistryEntry, assistantType string) bool {
	needed, scoped := typeOfScope[entry.Scope]
	return !scoped || needed == assistantType
}

// Selection is what an assistant has switched on.
type Selection struct {
	Entries []string                 `json:"entries,omitzero"`
	Configs map[string]rawjson.Value `json:"configs,omitzero"`
}

// Problem is one thing wrong with a selection.
type Problem struct {
	EntryID string `json:"capabilityId,omitzero"`
	Error   string `json:"error"`
}

// Replace returns the selection with another list. An entry that stays keeps its config unless it is given a new one.
func (s Selection) Replace(entries []string, configs map[string]rawjson.Value) Selection {
	next := Selection{Entries: entries, Configs: map[string]rawjson.Value{}}
	for _, id := range entries {
		if config, given := configs[id]; given && !rawjson.Absent(config) {
			next.Configs[id] = config
		} else if !given && s.Configs[id] != nil {
			next.Configs[id] = s.Configs[id]
		}
	}
	return next
}

// Config returns an entry's config, or an empty object if it has none.
func (s Selection) Config(id string) rawjson.Value {
	if s.Configs[id] == nil {
		return rawjson.Value("{}")
	}
	return s.Configs[id]
}

// Check finds every problem at once, and says whether any is an id that the registry lacks.
func (s Selection) Check(set *manifest.Set, tier Tier, assistantType string) (problems []Problem, unknown bool) {
	counted := map[string]bool{}
	for _, id := range s.Entries {
		add := func(format string, args ...any) {
			problems = append(problems, Problem{id, fmt.Sprintf(format, args...)})
		}
		entry, declared := set.Entry(id)
		if counted[id] {
			add("It is listed twice")
			continue
		}
		counted[id] = true
		if !declared {
			unknown = true
			add("Capability not found in the registry")
			continue
		}
		if !Fits(&entry, assistantType) {
			add("Its scope is %s, so it needs an %s assistant", entry.Scope, typeOfScope[entry.Scope])
		}
		if !tier.Reaches(&entry) {
			add("It requires the %s tier or higher, and this organization has %s", entry.TierRequirement, tier.Name)
		}
		if s.Config(id).Kind() != '{' {
			add("Its config must be an object")
			continue
		}
		for _, field := range entry.ConfigFields {
			if rawjson.Absent(rawjson.Member(s.Config(id), field)) {
				add("Its config is missing the required field %s", field)
			}
		}
	}
	counted[manifest.BuiltInEntry] = true
	if tier.Limit > 0 && len(counted) > tier.Limit {
		message := fmt.Sprintf("The %s tier has a limit of %d capabilities, and this makes %d, counting %s",
			tier.Name, tier.Limit, len(counted), manifest.BuiltInEntry)
		problems = append(problems, Problem{Error: message})
	}
	return problems, unknown
}

// Granting returns the first entry that is on, still allowed, and executes a capability that matches.
// An entry with a config wins over one without, since the config may hold a limit that the provider enforces.
func (s Selection) Granting(
	set *manifest.Set, tier Tier, assistantType string, matches func(ref string) bool,
) (first string, granted bool) {
	for _, id := range append(slices.Clip(s.Entries), manifest.BuiltInEntry) {
		entry, declared := set.Entry(id)
		if declared && tier.Reaches(&entry) && Fits(&entry, assistantType) && slices.ContainsFunc(entry.Executes, matches) {
			if hasFields(s.Config(id)) {
				return id, true
			}
			first = cmp.Or(first, id)
		}
	}
	return first, first != ""
}

func hasFields(config rawjson.Value) bool {
	return len(bytes.Trim(config, "{} \t\r\n")) > 0
}
