// Package policy is what a platform lets its users use.
package policy

import (
	"caprun/internal/fault"
	"caprun/internal/money"
)

// Policy is as a platform states it. The zero value allows everything, and charges failed calls.
type Policy struct {
	// Curated allows only what is on the allowlist.
	Curated   bool     `json:"curated,omitzero"`
	Allowlist []string `json:"allowlist,omitzero"`
	Denylist  []string `json:"denylist,omitzero"`
	// Ceiling is nil for no limit on a run's price.
	Ceiling *money.Micros `json:"ceiling,omitzero"`
	// AbsorbFailures spares a user's budget the cost of a call that was not ok.
	AbsorbFailures bool `json:"absorb_failures,omitzero"`
}

// State says whether a policy allows a capability, and if not, which rule refuses it.
type State string

// The states, of which only the first allows use.
const (
	InPolicy       State = "in_policy"
	Denylisted     State = "denylisted"
	NotAllowlisted State = "not_allowlisted"
	AboveCeiling   State = "above_ceiling"
)

// Rules are a policy made ready for look-ups.
type Rules struct {
	Policy
	allowed, denied map[string]bool
}

// Compile turns the policy's lists into sets.
func (p Policy) Compile() Rules {
	set := func(uids []string) map[string]bool {
		members := make(map[string]bool, len(uids))
		for _, uid := range uids {
			members[uid] = true
		}
		return members
	}
	return Rules{p, set(p.Allowlist), set(p.Denylist)}
}

// State judges a capability at a price. The denylist wins over everything.
func (r *Rules) State(uid string, price money.Micros) State {
	switch {
	case r.denied[uid]:
		return Denylisted
	case r.Curated && !r.allowed[uid]:
		return NotAllowlisted
	case r.Ceiling != nil && price > *r.Ceiling:
		return AboveCeiling
	}
	return InPolicy
}

// Check returns an error unless the State is InPolicy. A caller's maxPay, if it is not zero, can only tighten the ceiling.
func (r *Rules) Check(uid string, price, maxPay money.Micros) *fault.Error {
	type details struct {
		State State        `json:"policy_state"`
		Price money.Micros `json:"price_usd,omitzero"`
	}
	var failure *fault.Error
	state := r.State(uid, price)
	switch {
	case state == Denylisted:
		failure = fault.New(fault.PolicyDenied, "%s is on this platform's denylist", uid)
	case state == NotAllowlisted:
		failure = fault.New(fault.PolicyDenied, "%s is not on this platform's allowlist", uid)
	case state == AboveCeiling:
		failure = fault.New(fault.PolicyDenied,
			"%s costs $%s, which is above this platform's ceiling of $%s", uid, price, *r.Ceiling)
	case maxPay > 0 && price > maxPay:
		state = AboveCeiling
		failure = fault.New(fault.PolicyDenied, "%s costs $%s, which is above the max_pay of $%s", uid, price, maxPay)
	default:
		return nil
	}
	return failure.WithDetails(details{state, price})
}
