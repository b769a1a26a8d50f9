package actors

import (
	"caprun/internal/limit"
	"caprun/internal/smallmap"
)

// owner is what users and capabilities have in common: each keeps snapshots fresh, and calls providers.
type owner struct {
	cell
	// user is nil for a capability, which calls its provider for nobody in particular.
	user *user

	snapshots     smallmap.Map[snapshot] // by key
	snapshotBytes int64
	maxSnapshots  int
	pollWindows   smallmap.Map[limit.Window] // by app/capability
	// sleeping holds the fetches that wait to retry, for a shutdown to find.
	sleeping map[*fetch]struct{}
}

// put makes a map when it is first needed, since most of an actor's never are.
func put[Key comparable, Value any](m *map[Key]Value, key Key, value Value) {
	if *m == nil {
		*m = map[Key]Value{}
	}
	(*m)[key] = value
}

func (o *owner) drainFetches() {
	for f := range o.sleeping {
		f.giveUp()
	}
}

func (o *owner) followManifest() {
	o.dropSnapshots(func(s *snapshot) bool {
		return s.fetch != nil && s.fetch.outdated() || o.pollTarget(s) == nil
	})
}
