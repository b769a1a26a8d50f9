package actors

import (
	"slices"

	"caprun/actors/fanout"
	"caprun/internal/limit"
	"caprun/internal/manifest"
	"caprun/internal/smallmap"
)

// owner is what users and capabilities have in common: each keeps snapshots fresh and streams open, and calls providers.
type owner struct {
	cell
	// user is nil for a capability, which calls its provider for nobody in particular.
	user *user

	snapshots     smallmap.Map[snapshot] // by key
	snapshotBytes int64
	maxSnapshots  int
	pollWindows   smallmap.Map[limit.Window] // by app/capability
	streams       map[string]*stream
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

// serve takes a resolved state read or subscription.
func (o *owner) serve(f *flight) {
	switch {
	case o.tenure.over.Load():
		o.fail(f, errMoved)
	case f.Target.Mode == manifest.Realtime:
		o.joinRealtime(f)
	default:
		o.readState(f)
	}
}

// ShuttingDown is why streams end at a shutdown.
var ShuttingDown = fanout.Reason{Name: "shutting_down", Message: "caprun is shutting down; reconnect with Last-Event-ID"}

func (o *owner) drain() {
	for f := range o.sleeping {
		f.giveUp()
	}
	for _, s := range o.streams {
		s.end(o.partingReason())
	}
}

func (o *owner) partingReason() fanout.Reason {
	if o.Runtime.Draining() {
		return ShuttingDown
	}
	return fanout.Moved
}

// resign leaves the stored schedules to the actor's next copy.
func (o *owner) resign() {
	o.drain()
	for _, s := range slices.Collect(o.snapshots.Values()) {
		o.remove(s)
	}
}

func (o *owner) followManifest() {
	for _, s := range slices.Collect(o.snapshots.Values()) {
		if target := o.Manifest().Target(s.ref); target == nil || target.Service.Revision != s.revision {
			o.reset(s)
		}
	}
	for _, s := range o.streams {
		if s.upstream != nil {
			s.upstream.followManifest()
		}
	}
}
