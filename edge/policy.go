package edge

import (
	"cmp"
	"slices"

	"caprun/internal/fault"
	"caprun/internal/money"
	"caprun/internal/policy"
	"caprun/storage"
)

type policyView struct {
	Mode         string        `json:"mode"`
	Allowlist    []string      `json:"allowlist"`
	Denylist     []string      `json:"denylist"`
	MaxPrice     *money.Micros `json:"max_price_usd"`
	ChargeFailed *bool         `json:"charge_failed_calls"`
}

func viewPolicy(p policy.Policy) policyView {
	view := policyView{"open", p.Allowlist, p.Denylist, p.Ceiling, new(!p.AbsorbFailures)}
	if p.Curated {
		view.Mode = "curated"
	}
	return view
}

func (e *Edge) getPolicy(x *exchange) error {
	platform, err := e.Tenants.Platform(x.path("{pid}"))
	if err != nil {
		return err
	}
	return x.writeOK(viewPolicy(platform.Policy))
}

// putPolicy takes uids that are not declared, so that a capability can be denied before it appears.
func (e *Edge) putPolicy(x *exchange) error {
	var body policyView
	if err := x.decode(&body); err != nil {
		return err
	}
	if err := checkFilter("mode", body.Mode, []string{"open", "curated"}); err != nil {
		return err
	}
	for field, uids := range map[string][]string{"allowlist": body.Allowlist, "denylist": body.Denylist} {
		if slices.ContainsFunc(uids, func(uid string) bool { return uid == "" || len(uid) > maxUIDBytes }) {
			return fault.Invalid(field, "must hold uids of 1 to %d characters", maxUIDBytes)
		}
	}
	platform, err := e.Tenants.UpdatePlatform(x.path("{pid}"), func(p *storage.Platform) {
		p.Policy = policy.Policy{
			Curated: body.Mode == "curated", Allowlist: body.Allowlist, Denylist: body.Denylist, Ceiling: body.MaxPrice,
			AbsorbFailures: !*cmp.Or(body.ChargeFailed, new(true)),
		}
	})
	if err != nil {
		return err
	}
	return x.writeOK(viewPolicy(platform.Policy))
}
