package actors

import (
	"caprun/internal/limit"
)

// owner is what users and capabilities have in common: each keeps snapshots fresh, and calls providers.
type owner struct {
	*cell
	// user is nil for a capability, which calls its provider for nobody in particular.
	user *user

	snapshots     map[snapshotKey]*snapshot
	snapshotBytes int64
	maxSnapshots  int
	pollWindows   windows
	// sleeping holds the fetches that wait to retry, for a shutdown to find.
	sleeping map[*fetch]struct{}
}

// windows holds rate windows by name. The zero value is ready.
type windows map[string]*limit.Window

func (w *windows) of(name string) *limit.Window {
	window := (*w)[name]
	if window == nil {
		window = new(limit.Window)
		put((*map[string]*limit.Window)(w), name, window)
	}
	return window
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
