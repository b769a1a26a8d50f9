package actors

import (
	"caprun/internal/catalog"
	"caprun/internal/manifest"
	"caprun/storage"
)

// Manifest is what is declared now.
func (r *Runtime) Manifest() *manifest.Set { return r.declared.Load().set }

// Catalog is its capabilities, as they are browsed and run.
func (r *Runtime) Catalog() *catalog.Catalog { return r.declared.Load().catalog }

type declared struct {
	set     *manifest.Set
	catalog *catalog.Catalog
}

func (r *Runtime) declare(set *manifest.Set) {
	r.declared.Store(&declared{set, catalog.New(set)})
	select {
	case r.applied <- struct{}{}:
	default:
	}
}

// manifestChanged tells every actor to look at the manifest again. If an app was deleted, its installs went with it.
type manifestChanged struct{ deletedApp string }

// Apply upserts a manifest, wholly or not at all. It is in effect for the next request.
func (r *Runtime) Apply(m *manifest.Manifest, dryRun bool) error {
	r.applying.Lock()
	defer r.applying.Unlock()
	next, err := r.Manifest().With(m)
	if err != nil || dryRun {
		return err
	}
	if err := r.Store.Commit(storage.SaveManifest(m)); err != nil {
		return err
	}
	r.declare(next)
	r.directory.broadcast(manifestChanged{})
	return nil
}

// DeleteApp removes an app, with its installs, polls, streams and webhooks.
func (r *Runtime) DeleteApp(id string) error {
	r.applying.Lock()
	defer r.applying.Unlock()
	if r.Manifest().Service(id) == nil {
		return storage.NotFound("app", id)
	}
	if err := r.DeleteWebhooks(r.Webhooks(storage.AppOwner(id))...); err != nil {
		return err
	}
	if err := r.Store.DeleteApp(id); err != nil {
		return err
	}
	r.declare(r.Manifest().Without(id))
	r.directory.broadcast(manifestChanged{deletedApp: id})
	return nil
}
