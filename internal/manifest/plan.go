package manifest

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// Plan maps the name of a platform's plan to a tier of assistants.
type Plan struct {
	Tier string `json:"tier,omitzero"`
	// APIPerMin replaces the boost tier's rate limit.
	APIPerMin *int `json:"apiPerMin,omitzero"`
}

// The tiers of assistants, lowest first.
const (
	Spark = "spark"
	Seed  = "seed"
	Boost = "boost"
)

// PlanTiers lists them in that order.
var PlanTiers = []string{Spark, Seed, Boost}

// BuiltInEntry is on for every assistant.
const BuiltInEntry = "answer_questions"

var (
	builtInPlans = map[string]Plan{
		"free": {Tier: Spark}, Spark: {Tier: Spark}, Seed: {Tier: Seed}, "rise": {Tier: Seed}, Boost: {Tier: Boost},
	}
	builtInEntry = RegistryEntry{
		ID: BuiltInEntry, Name: "Answer Questions", Description: "Answer questions in conversation.", Category: "core",
	}
)

// Plan finds a plan by its name in any letter case.
func (s *Set) Plan(name string) (plan Plan, declared bool) {
	plan, declared = s.plans[strings.ToLower(name)]
	return plan, declared
}

// PlanNames lists the built-in and declared plans, sorted.
func (s *Set) PlanNames() []string { return slices.Sorted(maps.Keys(s.plans)) }

// Entry finds a registry entry, with its defaults filled in.
func (s *Set) Entry(id string) (entry RegistryEntry, declared bool) {
	entry, declared = s.registry[id]
	return entry, declared
}

// Entries lists the registry by id.
func (s *Set) Entries() []RegistryEntry {
	return slices.SortedFunc(maps.Values(s.registry), func(a, b RegistryEntry) int { return cmp.Compare(a.ID, b.ID) })
}

func (s *Set) mergeRegistry(m *Manifest) {
	entries := m.Registry
	if len(s.plans) == 0 {
		maps.Copy(s.plans, builtInPlans)
		entries = append([]RegistryEntry{builtInEntry}, entries...)
	}
	for name, plan := range m.Plans {
		name = strings.ToLower(name)
		s.plans[name] = Plan{cmp.Or(plan.Tier, builtInPlans[name].Tier), plan.APIPerMin}
	}
	for _, e := range entries {
		e.Name = cmp.Or(e.Name, e.ID)
		e.Category = cmp.Or(e.Category, "general")
		e.Scope = cmp.Or(e.Scope, "both")
		e.TierRequirement = cmp.Or(e.TierRequirement, Spark)
		s.registry[e.ID] = e
	}
}

func (c *checker) plan(path, name string, plan Plan) {
	c.name(path, name)
	builtIn := builtInPlans[strings.ToLower(name)]
	tier := cmp.Or(plan.Tier, builtIn.Tier)
	c.oneOf(path+".tier", tier, PlanTiers...)
	if builtIn.Tier != "" && tier != builtIn.Tier {
		c.Add(path+".tier", "the tier of the built-in plan %q cannot be changed", name)
	}
	within(c, path+".apiPerMin", plan.APIPerMin, 1, maxPerMinute)
	if plan.APIPerMin != nil && tier != Boost {
		c.Add(path+".apiPerMin", "is only for plans of the boost tier")
	}
}
