package tenant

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
func (t *Tenants) Platform(id string) (*Platform, error) { return t.platforms.get(id, t.loadPlatform) }

func (t *Tenants) loadPlatform(id string) (*Platform, error) {
	stored, err := t.config.Store.Platform(id)
	if err != nil {
		return nil, err
	}
	return &Platform{Platform: *stored, Rules: stored.Policy.Compile()}, nil
}

// UpdatePlatform lets change edit the stored record, and returns the result.
func (t *Tenants) UpdatePlatform(id string, change func(*storage.Platform)) (*Platform, error) {
	if err := t.config.Store.Commit(storage.UpdatePlatform(id, change)); err != nil {
		return nil, err
	}
	return t.Platform(id)
}

// Access is whose behalf a request is made on.
type Access struct{ PlatformID, UserID, AssistantID string }

// Permit is the one test of whether a capability may be used, at a price, through any door.
func (t *Tenants) Permit(access Access, target *manifest.Target, price, maxPay money.Micros) *fault.Error {
	_, refusal := t.PermitAs(access, target, target.Ref, price, maxPay)
	return refusal
}

// PermitAs is Permit that also gives what the provider is told of the assistant. It refuses a capability by the name
// that the caller used, since the key may not know its other one.
func (t *Tenants) PermitAs(
	access Access, target *manifest.Target, name string, price, maxPay money.Micros,
) (assistant storage.AssistantContext, refusal *fault.Error) {
	platform, err := t.Platform(access.PlatformID)
	switch {
	case err != nil:
		return assistant, t.config.Directory.Explain(err)
	case !platform.CapabilitiesEnabled:
		return assistant, ErrSwitchedOff
	case access.AssistantID != "":
		assistant.ID = access.AssistantID
		if assistant.Config, refusal = t.grant(access, name, func(ref string) bool { return ref == target.Ref }); refusal != nil {
			return assistant, refusal
		}
	}
	return assistant, platform.Rules.Check(target.UID, price, maxPay)
}
