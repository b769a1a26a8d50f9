package actors

import (
	"cmp"
	"slices"
	"time"

	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/internal/smallmap"
)

// Tile is one snapshot on a surface.
type Tile struct {
	Target    *manifest.Target
	Params    rawjson.Value
	Answer    *Answer
	FetchedAt time.Time
	Stale     bool
	// AssistantID is that of the assistant which it was fetched for, if any.
	AssistantID string
}

// sharedRead remembers which shared snapshot a user reads. The others' params are not theirs to see.
type sharedRead struct {
	key, ref string
	lastRead time.Time
}

type (
	surfaceRequest struct{ placement string }
	surfaceReply   struct {
		tiles  []Tile
		shared []sharedRead
	}
	tileRequest struct{ key string }
)

// Tiles lists the user's current snapshots for a placement. Looking at them counts as reading them, so they
// stay fresh, but uses no allowance.
func (r *Runtime) Tiles(userID, placement string) ([]Tile, error) {
	surface, err := ask[surfaceReply](r.directory, userID, surfaceRequest{placement})
	for i := 0; i < len(surface.shared) && err == nil; i++ {
		var shared []Tile
		shared, err = ask[[]Tile](r.directory, surface.shared[i].ref, tileRequest{surface.shared[i].key})
		surface.tiles = append(surface.tiles, shared...)
	}
	slices.SortFunc(surface.tiles, func(a, b Tile) int {
		return cmp.Or(cmp.Compare(a.Target.Ref, b.Target.Ref), slices.Compare(a.Params, b.Params))
	})
	return surface.tiles, err
}

func (u *user) surface(placement string) (reply surfaceReply) {
	isPlaced := func(ref string) bool {
		target := u.Manifest().Target(ref)
		return target != nil && slices.Contains(target.Guidance.Placement, placement) && u.installs.Get(target.Service.ID) != nil
	}
	for s := range u.snapshots.Values() {
		if isPlaced(s.ref) {
			reply.tiles = append(reply.tiles, u.tiles(s)...)
		}
	}
	for read := range u.sharedReads.Values() {
		if isPlaced(read.ref) {
			read.lastRead = u.Clock.Now()
			reply.shared = append(reply.shared, *read)
		}
	}
	return reply
}

// tiles gives one for a snapshot with an answer, and none otherwise.
func (o *owner) tiles(s *snapshot) []Tile {
	if s == nil {
		return nil
	}
	s.lastRead = o.Clock.Now()
	target := o.Manifest().Target(s.ref)
	if s.answer == nil && s.fetch == nil && s.failures == 0 {
		o.pollIn(s, 0) // after a restart, it could otherwise be a whole interval away
	}
	if s.answer == nil || target == nil {
		return nil
	}
	return []Tile{{target, s.params, s.answer, s.fetchedAt, s.failures > 0 || s.lastRead.Sub(s.fetchedAt) >= s.interval, s.assistant.ID}}
}

func (u *user) noteSharedRead(f *flight) {
	if f.Target.Mode != manifest.State || len(f.Target.Guidance.Placement) == 0 {
		return
	}
	key := f.snapshotKey()
	if known := smallmap.Lookup(&u.sharedReads, key); known != nil {
		known.lastRead = f.resolved
		return
	}
	if u.sharedReads.Len() >= maxSnapshotsPerUser || len(key) > snapshotOverheadBytes {
		return
	}
	read, idle := &sharedRead{string(key), f.Target.Ref, f.resolved}, max(idleIntervals*f.Target.Refresh, minIdle)
	u.sharedReads.Set(read.key, read)
	var expire func()
	expire = func() {
		if left := idle - u.Clock.Since(read.lastRead); left > 0 {
			u.after(left, expire)
		} else {
			u.sharedReads.Delete(read.key)
		}
	}
	expire()
}
