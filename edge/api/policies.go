package api

import (
	"cmp"
	"slices"

	"caprun/actors/tenant"
	"caprun/edge/exchange"
	"caprun/edge/input"
	"caprun/edge/wire"
	"caprun/internal/fault"
	"caprun/internal/policy"
	"caprun/storage"
)

// Policies keeps each platform's rules for what may be run.
type Policies struct {
	Tenants *tenant.Tenants
}

// Get gives the policy.
func (h *Policies) Get(x *exchange.Exchange) error {
	platform, err := h.Tenants.Platform(x.Path("{pid}"))
	if err != nil {
		return err
	}
	return x.WriteOK(wire.ViewPolicy(platform.Policy))
}

// Put replaces the policy. It takes uids that are not declared, so that a capability can be denied before it appears.
func (h *Policies) Put(x *exchange.Exchange) error {
	var body wire.Policy
	if err := x.Decode(&body); err != nil {
		return err
	}
	if err := input.CheckChoice("mode", body.Mode, []string{"open", "curated"}); err != nil {
		return err
	}
	for field, uids := range map[string][]string{"allowlist": body.Allowlist, "denylist": body.Denylist} {
		if slices.ContainsFunc(uids, func(uid string) bool { return uid == "" || len(uid) > maxUIDBytes }) {
			return fault.Invalid(field, "must hold uids of 1 to %d characters", maxUIDBytes)
		}
	}
	platform, err := h.Tenants.UpdatePlatform(x.Path("{pid}"), func(p *storage.Platform) {
		p.Policy = policy.Policy{
			Curated: body.Mode == "curated", Allowlist: body.Allowlist, Denylist: body.Denylist, Ceiling: body.MaxPrice,
			AbsorbFailures: !*cmp.Or(body.ChargeFailed, new(true)),
		}
	})
	if err != nil {
		return err
	}
	return x.WriteOK(wire.ViewPolicy(platform.Policy))
}
