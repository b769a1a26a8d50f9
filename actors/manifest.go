package actors

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"caprun/internal/catalog"
	"caprun/internal/manifest"
	"caprun/storage"
)

// Manifest is what is declared now.
func (r *Runtime) Manifest() *manifest.Set { return r.declared.Load().set }

// Catalog is its capabilities, as they are browsed and run.
func (r *Runtime) Catalog() *catalog.Catalog { return r.declared.Load().catalog }

type declared struct {
	set      *manifest.Set
	catalog  *catalog.Catalog
	revision int
}

func (r *Runtime) loadManifest() error {
	stored, revision, err := r.Store.Manifest()
	if err != nil {
		return err
	}
	set, err := r.Manifest().Restore(stored)
	if err != nil {
		return fmt.Errorf("the stored manifest does not compile: %w", err)
	}
	r.declared.Store(&declared{set, catalog.New(set), revision})
	r.applied.ring()
	return nil
}

// manifestChanged tells every actor to look at the manifest again. If an app was deleted, its installs went with it.
type manifestChanged struct{ deletedApp string }

// Apply upserts a manifest, wholly or not at all. It is in effect for the next request.
func (r *Runtime) Apply(m *manifest.Manifest, dryRun bool) error {
	r.applying.Lock()
	defer r.applying.Unlock()
	for {
		current := r.declared.Load()
		if _, err := current.set.With(m); err != nil || dryRun {
			return err
		}
		if err := r.Store.Commit(storage.SaveManifest(m, current.revision)); !errors.Is(err, storage.ErrOutdated) {
			return err
		}
		// Another node's manifest came first, so this one is checked again.
		if err := r.Store.CatchUp(math.MaxUint64); err != nil || r.declared.Load() == current {
			return cmp.Or[error](err, storage.ErrOutdated)
		}
	}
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
	return r.Store.DeleteApp(id)
}
