package storage

import (
	"errors"

	"caprun/internal/manifest"
)

// SaveManifest upserts everything that the manifest mentions.
func SaveManifest(m *manifest.Manifest) Op {
	return func(tx *tx) error {
		for name, tier := range m.Tiers {
			tiers.put(tx, &tier, name)
		}
		for _, shelf := range m.Shelves {
			shelves.put(tx, &shelf, shelf.Slug)
		}
		for _, app := range m.Apps {
			apps.put(tx, &app, app.ID)
		}
		for _, entry := range m.Registry {
			registry.put(tx, &entry, entry.ID)
		}
		return nil
	}
}

// DeleteApp removes an app's declaration. Its installs and cursors stay, so declaring it again undoes a mistake.
func DeleteApp(id string) Op {
	return func(tx *tx) error {
		apps.delete(tx, id)
		return nil
	}
}

// Manifest returns the sum of all that were applied.
func (s *Store) Manifest() (*manifest.Manifest, error) {
	return read(s, func(v view) (*manifest.Manifest, error) {
		m := &manifest.Manifest{Tiers: map[string]manifest.Tier{}}
		var errs [4]error
		errs[0] = v.scan(tiers.under(), func(key, value []byte) error {
			tier, err := tiers.decode(v, key, value)
			if err == nil {
				m.Tiers[lastPart(key)] = *tier
			}
			return err
		})
		m.Shelves, errs[1] = shelves.all(v)
		m.Apps, errs[2] = apps.all(v)
		m.Registry, errs[3] = registry.all(v)
		return m, errors.Join(errs[:]...)
	})
}
