package actors

import (
	"caprun/internal/manifest"
	"caprun/storage"
)

// Manifest is what is declared now.
func (r *Runtime) Manifest() *manifest.Set { return r.manifest.Load() }

// Apply upserts a manifest, wholly or not at all. It is in effect for the next request.
func (r *Runtime) Apply(m *manifest.Manifest, dryRun bool) error {
	r.applying.Lock()
	defer r.applying.Unlock()
	next, err := r.Manifest().With(m)
	if err != nil || dryRun {
		return err
	}
	return r.publish(next, storage.SaveManifest(m))
}

// DeleteApp removes an app. Its polls end when they are next due.
func (r *Runtime) DeleteApp(id string) error {
	r.applying.Lock()
	defer r.applying.Unlock()
	if r.Manifest().Service(id) == nil {
		return storage.NotFound("app", id)
	}
	return r.publish(r.Manifest().Without(id), storage.DeleteApp(id))
}

func (r *Runtime) publish(next *manifest.Set, change storage.Op) error {
	if err := r.Store.Commit(change); err != nil {
		return err
	}
	r.manifest.Store(next)
	return nil
}
