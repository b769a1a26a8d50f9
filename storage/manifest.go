package storage

import (
	"errors"
	"strings"

	"caprun/internal/manifest"
)

// SaveManifest upserts everything that the manifest mentions.
func SaveManifest(m *manifest.Manifest) Op {
	return func(tx *tx) error {
		for name, tier := range m.Tiers {
			tiers.put(tx, &tier, name)
		}
		tx.cannotWait = true // a server that is started with --apply must come up
		for name, plan := range m.Plans {
			plans.put(tx, &plan, strings.ToLower(name))
		}
		for _, shelf := range m.Shelves {
			shelves.put(tx, &shelf, shelf.Slug)
		}
		for _, app := range m.Apps {
			apps.put(tx, &app, app.ID)
		}
		for _, entry := range m.Registry {
			registryEntries.put(tx, &entry, entry.ID)
		}
		return nil
	}
}

// DeleteApp removes an app and its installs, so that no token can reach a later app with the same id. There may be
// too many installs for one write, so the app itself goes with the last of them.
func (s *Store) DeleteApp(id string) (err error) {
	for more := true; more && err == nil; {
		err = s.Commit(func(tx *tx) error {
			deleted := 0
			err := installsOf.each(tx.view, installsOf.under(id), func(userID string) error {
				tx.deleteInstall(userID, id)
				if deleted++; deleted == maxDeletedPerWrite {
					return errStop
				}
				return nil
			})
			if more = deleted == maxDeletedPerWrite; !more {
				apps.delete(tx, id)
			}
			return err
		})
	}
	return err
}

// Manifest returns the sum of all that were applied.
func (s *Store) Manifest() (*manifest.Manifest, error) {
	return read(s, func(v view) (*manifest.Manifest, error) {
		m := new(manifest.Manifest)
		var errs [5]error
		m.Tiers, errs[0] = tiers.byName(v)
		m.Plans, errs[4] = plans.byName(v)
		m.Shelves, errs[1] = shelves.all(v)
		m.Apps, errs[2] = apps.all(v)
		m.Registry, errs[3] = registryEntries.all(v)
		return m, errors.Join(errs[:]...)
	})
}
