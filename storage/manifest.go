package storage

import (
	"cmp"
	"errors"
	"strings"

	"caprun/internal/manifest"
)

// SaveManifest upserts everything that the manifest mentions, if the revision that it was checked against is still the latest.
func SaveManifest(m *manifest.Manifest, checkedAgainst int) Op {
	return func(tx *tx) error {
		if replaced, err := tx.reviseManifest(""); err != nil || replaced != checkedAgainst {
			return cmp.Or[error](err, ErrOutdated)
		}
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

func (t *tx) reviseManifest(deletedApp string) (replaced int, err error) {
	replaced, err = revision.getOrZero(t.view)
	revision.put(t, new(replaced+1))
	t.notify(Notice{Kind: ManifestChanged, ID: deletedApp})
	return replaced, err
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
			if more = deleted == maxDeletedPerWrite; !more && err == nil {
				apps.delete(tx, id)
				_, err = tx.reviseManifest(id)
			}
			return err
		})
	}
	return err
}

// Manifest returns the sum of all that were applied, and a number that grows with each change.
func (s *Store) Manifest() (m *manifest.Manifest, number int, err error) {
	m = new(manifest.Manifest)
	number, err = readAtOnce(s, func(v view) (int, error) {
		var errs [5]error
		m.Tiers, errs[0] = tiers.byName(v)
		m.Plans, errs[1] = plans.byName(v)
		m.Shelves, errs[2] = shelves.all(v)
		m.Apps, errs[3] = apps.all(v)
		m.Registry, errs[4] = registryEntries.all(v)
		number, err := revision.getOrZero(v)
		return number, errors.Join(append(errs[:], err)...)
	})
	return m, number, err
}
