package registry

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

const declared = `
plans: {partner: {tier: boost, apiPerMin: 5000}}
apps:
  - {id: acme, runtimeUrl: "https://acme.example", capabilities: [{name: order, mode: action}, {name: report, mode: state}]}
registry:
  - {id: a, executes: [acme/order]}
  - {id: b, executes: [acme/order]}
  - {id: c}
  - {id: team, scope: organization, executes: [acme/order]}
  - {id: personal, scope: user}
  - {id: premium, tierRequirement: seed, executes: [acme/order]}
  - {id: limited, configFields: [most, kinds], executes: [acme/order]}
  - {id: reports, executes: [acme/report]}
`

type configs = map[string]rawjson.Value

func config(id, text string) configs { return configs{id: rawjson.Value(text)} }

func compile(t *testing.T) *manifest.Set {
	file, err := manifest.Parse([]byte(declared), nil)
	require.NoError(t, err)
	set, err := new(manifest.Set).With(&file.Manifest)
	require.NoError(t, err)
	return set
}

func TestEachPlanHasItsTier(t *testing.T) {
	set := compile(t)
	for plan, want := range map[string]Tier{
		"free": {"spark", 3, 60}, "Spark": {"spark", 3, 60}, "undeclared": {"spark", 3, 60},
		"seed": {"seed", 7, 200}, "RISE": {"seed", 7, 200},
		"boost": {"boost", 0, 1000}, "Partner": {"boost", 0, 5000},
	} {
		require.Equal(t, want, TierOf(set, plan), plan)
	}
}

func TestCheckFindsEveryProblem(t *testing.T) {
	set := compile(t)
	for _, c := range []struct {
		plan, assistant, entries string
		configs                  configs
		// Each problem is its entry's id, a colon, and part of its message.
		problems []string
	}{
		{"free", OrgShared, "", nil, nil},
		{"free", OrgShared, "a team", nil, nil},
		{"free", OrgShared, "a b answer_questions", nil, nil},
		{"free", OrgShared, "a b c", nil, []string{":limit of 3"}},
		{"boost", OrgShared, "a b c team premium reports limited", config("limited", `{"most":1,"kinds":1}`), nil},
		{"free", OrgShared, "a a", nil, []string{"a:twice"}},
		{"free", OrgShared, "personal", nil, []string{"personal:employee_personal"}},
		{"free", EmployeePersonal, "personal team", nil, []string{"team:org_shared"}},
		{"seed", OrgShared, "premium", nil, nil},
		{"free", OrgShared, "limited", config("limited", `{"most":0,"kinds":[]}`), nil},
		{"free", OrgShared, "limited", config("limited", `{"most":false,"kinds":null}`), []string{"limited:kinds"}},
		{"free", OrgShared, "a", config("a", `[]`), []string{"a:object"}},
		{"free", OrgShared, "missing premium limited", nil,
			[]string{"missing:not found", "premium:seed", "limited:most", "limited:kinds", ":limit of 3"}},
	} {
		problems, unknown := Selection{strings.Fields(c.entries), c.configs}.Check(set, TierOf(set, c.plan), c.assistant)
		require.Equal(t, strings.Contains(c.entries, "missing"), unknown, c.entries)
		require.Len(t, problems, len(c.problems), c.entries)
		for i, want := range c.problems {
			id, words, _ := strings.Cut(want, ":")
			require.Equal(t, id, problems[i].EntryID, c.entries)
			require.Contains(t, problems[i].Error, words, c.entries)
		}
	}
}

func TestAnEntryThatStaysKeepsItsConfig(t *testing.T) {
	before := Selection{[]string{"a"}, config("a", `{"n":1}`)}
	for name, c := range map[string]struct {
		entries     string
		given, want configs
	}{
		"kept":       {"b a", nil, config("a", `{"n":1}`)},
		"replaced":   {"a", config("a", `{"n":2}`), config("a", `{"n":2}`)},
		"cleared":    {"a", config("a", `null`), configs{}},
		"not listed": {"b", config("c", `{"n":2}`), configs{}},
	} {
		entries := strings.Fields(c.entries)
		require.Equal(t, Selection{entries, c.want}, before.Replace(entries, c.given), name)
	}
	require.Equal(t, `{"n":1}`, string(before.Config("a")))
	require.Equal(t, `{}`, string(before.Config("b")))
}

func TestWhichEntryGrantsACapability(t *testing.T) {
	set := compile(t)
	one, empty := rawjson.Value(`{"most":1}`), rawjson.Value(`{}`)
	for name, c := range map[string]struct {
		plan, entries string
		configs       configs
		want          string
	}{
		"none executes it":         {"free", "c reports", nil, ""},
		"the first listed":         {"free", "reports b a", nil, "b"},
		"one with a config first":  {"free", "a b", configs{"b": one}, "b"},
		"the first with a config":  {"free", "b a", configs{"a": one, "b": one}, "b"},
		"an empty config is none":  {"free", "a b", configs{"a": empty, "b": one}, "b"},
		"also with a space in it":  {"free", "a b", configs{"a": rawjson.Value(`{ }`), "b": one}, "b"},
		"within the tier":          {"seed", "premium", nil, "premium"},
		"the plan was lowered":     {"free", "premium", nil, ""},
		"its scope no longer fits": {"free", "team", nil, ""},
		"no longer declared":       {"free", "missing a", nil, "a"},
	} {
		selection := Selection{strings.Fields(c.entries), c.configs}
		executesOrder := func(ref string) bool { return ref == "acme/order" }
		id, granted := selection.Granting(set, TierOf(set, c.plan), EmployeePersonal, executesOrder)
		require.Equal(t, c.want, id, name)
		require.Equal(t, c.want != "", granted, name)
	}
}
