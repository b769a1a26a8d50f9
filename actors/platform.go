package actors

import (
	"sync"

	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/policy"
	"caprun/storage"
)

// ErrSwitchedOff refuses the users of a platform whose capabilities are off.
var ErrSwitchedOff = fault.New(fault.PermissionDenied, "capabilities are switched off for this platform")

// Platform is a tenant's settings. Like the manifest it never changes, so every request reads it without a message.
type Platform struct {
	storage.Platform
	Rules policy.Rules
}

// platforms holds those in use.
type platforms struct {
	byID sync.Map
	// changing keeps a load from putting back what a change has just replaced.
	changing sync.RWMutex
}

// Platform returns the settings, or NOT_FOUND.
func (r *Runtime) Platform(id string) (*Platform, error) {
	if known, ok := r.platforms.byID.Load(id); ok {
		return known.(*Platform), nil
	}
	r.platforms.changing.RLock()
	defer r.platforms.changing.RUnlock()
	stored, err := r.Store.Platform(id)
	if err != nil {
		return nil, err
	}
	loaded := &Platform{Platform: *stored, Rules: stored.Policy.Compile()}
	r.platforms.byID.Store(id, loaded)
	return loaded, nil
}

// changePlatform commits a write to a platform's settings. They are in effect for the next request.
func (r *Runtime) changePlatform(id string, ops ...storage.Op) error {
	r.platforms.changing.Lock()
	defer r.platforms.changing.Unlock()
	defer r.platforms.byID.Delete(id)
	return r.Store.Commit(ops...)
}

// UpdatePlatform lets change edit the stored record, and returns the result.
func (r *Runtime) UpdatePlatform(id string, change func(*storage.Platform)) (*Platform, error) {
	if err := r.changePlatform(id, storage.UpdatePlatform(id, change)); err != nil {
		return nil, err
	}
	return r.Platform(id)
}

// Access is whose behalf a request is made on.
type Access struct{ PlatformID, UserID string }

// Permit is the one test of whether a capability may be used, at a price, through any door.
func (r *Runtime) Permit(access Access, target *manifest.Target, price, maxPay money.Micros) *fault.Error {
	platform, err := r.Platform(access.PlatformID)
	switch {
	case err != nil:
		return r.explain(err)
	case !platform.CapabilitiesEnabled:
		return ErrSwitchedOff
	}
	return platform.Rules.Check(target.UID, price, maxPay)
}
