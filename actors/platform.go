package actors

import (
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/policy"
	"caprun/storage"
)

// ErrSwitchedOff refuses the users of a platform whose capabilities are off.
var ErrSwitchedOff = fault.New(fault.PermissionDenied, "capabilities are switched off for this platform")

// Platform is a tenant's settings.
type Platform struct {
	storage.Platform
	Rules policy.Rules
}

// Platform returns the settings, or NOT_FOUND.
func (r *Runtime) Platform(id string) (*Platform, error) { return r.platforms.get(id, r.loadPlatform) }

func (r *Runtime) loadPlatform(id string) (*Platform, error) {
	stored, err := r.Store.Platform(id)
	if err != nil {
		return nil, err
	}
	return &Platform{Platform: *stored, Rules: stored.Policy.Compile()}, nil
}

// UpdatePlatform lets change edit the stored record, and returns the result.
func (r *Runtime) UpdatePlatform(id string, change func(*storage.Platform)) (*Platform, error) {
	if err := r.Store.Commit(storage.UpdatePlatform(id, change)); err != nil {
		return nil, err
	}
	return r.Platform(id)
}

// Access is whose behalf a request is made on.
type Access struct{ PlatformID, UserID, AssistantID string }

// Permit is the one test of whether a capability may be used, at a price, through any door.
func (r *Runtime) Permit(access Access, target *manifest.Target, price, maxPay money.Micros) *fault.Error {
	_, refusal := r.permitWithContext(access, target, target.Ref, price, maxPay)
	return refusal
}

// permitWithContext refuses a capability by the name that the caller used, since the key may not know its other one.
func (r *Runtime) permitWithContext(
	access Access, target *manifest.Target, name string, price, maxPay money.Micros,
) (assistant storage.AssistantContext, refusal *fault.Error) {
	platform, err := r.Platform(access.PlatformID)
	switch {
	case err != nil:
		return assistant, r.explain(err)
	case !platform.CapabilitiesEnabled:
		return assistant, ErrSwitchedOff
	case access.AssistantID != "":
		assistant.ID = access.AssistantID
		if assistant.Config, refusal = r.grant(access, name, func(ref string) bool { return ref == target.Ref }); refusal != nil {
			return assistant, refusal
		}
	}
	return assistant, platform.Rules.Check(target.UID, price, maxPay)
}
