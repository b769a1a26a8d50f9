package policy

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/internal/money"
)

func TestWhichRuleDecides(t *testing.T) {
	const uid, price = "cap_draw", 10
	listed, others := []string{"cap_other", uid}, []string{"cap_other"}
	ceiling := func(amount money.Micros) *money.Micros { return &amount }
	for name, c := range map[string]struct {
		policy Policy
		maxPay money.Micros
		want   State
		cause  string
	}{
		"no policy":            {Policy{}, 0, "in_policy", ""},
		"open, with lists":     {Policy{Allowlist: others, Denylist: others}, 0, "in_policy", ""},
		"curated and listed":   {Policy{Curated: true, Allowlist: listed}, 0, "in_policy", ""},
		"curated, not listed":  {Policy{Curated: true, Allowlist: others}, 0, "not_allowlisted", "allowlist"},
		"curated with no list": {Policy{Curated: true}, 0, "not_allowlisted", "allowlist"},
		"denied":               {Policy{Denylist: listed}, 0, "denylisted", "denylist"},
		"denied and allowed":   {Policy{Curated: true, Allowlist: listed, Denylist: listed}, 0, "denylisted", "denylist"},
		"denied by every rule": {Policy{Curated: true, Denylist: listed, Ceiling: ceiling(1)}, 1, "denylisted", "denylist"},
		"at both limits":       {Policy{Ceiling: ceiling(10)}, 10, "in_policy", ""},
		"above the ceiling":    {Policy{Ceiling: ceiling(9)}, 0, "above_ceiling", "ceiling of $0.000009"},
		"a ceiling of zero":    {Policy{Ceiling: ceiling(0)}, 0, "above_ceiling", "ceiling of $0"},
		"listed but too dear":  {Policy{Curated: true, Allowlist: listed, Ceiling: ceiling(9)}, 0, "above_ceiling", "ceiling"},
		"max_pay tightens it":  {Policy{Ceiling: ceiling(99)}, 9, "above_ceiling", "max_pay of $0.000009"},
		"max_pay is higher":    {Policy{Ceiling: ceiling(9)}, 99, "above_ceiling", "ceiling"},
	} {
		rules := c.policy.Compile()
		if c.maxPay == 0 {
			require.Equal(t, c.want, rules.State(uid, price), name)
		}
		refusal := rules.Check(uid, price, c.maxPay)
		if c.want == InPolicy {
			require.Nil(t, refusal, name)
			continue
		}
		require.NotNil(t, refusal, name)
		require.Equal(t, fault.PolicyDenied, refusal.Code, name)
		require.Contains(t, refusal.Message, c.cause, name)
		require.JSONEq(t, fmt.Sprintf(`{"policy_state":%q,"price_usd":0.00001}`, c.want), string(refusal.Details), name)
	}
}

func TestACeilingOfZeroAllowsWhatIsFree(t *testing.T) {
	rules := Policy{Ceiling: new(money.Micros(0))}.Compile()
	require.Nil(t, rules.Check("cap_free", 0, 0))
}
