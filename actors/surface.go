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
	// Ref is app/capability, and Body the provider's whole answer.
	Ref          string
	Params, Body rawjson.Value
	FetchedAt    time.Time
	Stale        bool
	// AssistantID is that of the assistant which it was fetched for, if any.
	AssistantID string
}

// sharedRead remembers which shared snapshot a user reads. The others' params are not theirs to see.
type sharedRead struct {
	key, ref string
	lastRead time.Time
}

type (
	surfaceRequest struct{ Placement string }
	surfaceReply   struct {
		Tiles  []Tile
		Shared []tileRequest
	}
	tileRequest struct {
		Ref string
		Key []byte
	}
)

// Tiles lists the user's current snapshots for a placement. Looking at them counts as reading them, so they
// stay fresh, but uses no allowance.
func (r *Runtime) Tiles(userID, placement string) ([]Tile, error) {
	surface, err := ask[surfaceReply](r.directory, userID, surfaceRequest{placement})
	for i := 0; i < len(surface.Shared) && err == nil; i++ {
		var shared []Tile
		shared, err = ask[[]Tile](r.directory, surface.Shared[i].Ref, surface.Shared[i])
		surface.Tiles = append(surface.Tiles, shared...)
	}
	slices.SortFunc(surface.Tiles, func(a, b Tile) int {
		return cmp.Or(cmp.Compare(a.Ref, b.Ref), slices.Compare(a.Params, b.Params))
	})
	return surface.Tiles, err
}

func (u *user) surface(placement string) (reply surfaceReply) {
	isPlaced := func(ref string) bool {
		target := u.Manifest().Target(ref)
		return target != nil && slices.Contains(target.Guidance.Placement, placement) && u.installs.Get(target.Service.ID) != nil
	}
	for s := range u.snapshots.Values() {
		if isPlaced(s.ref) {
			reply.Tiles = append(reply.Tiles, u.tiles(s)...)
		}
	}
	for read := range u.sharedReads.Values() {
		if isPlaced(read.ref) {
			read.lastRead = u.Clock.Now()
			reply.Shared = append(reply.Shared, tileRequest{read.ref, []byte(read.key)})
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
	if s.answer == nil && s.fetch == nil && s.failures == 0 {
		o.pollIn(s, 0) // after a restart, it could otherwise be a whole interval away
	}
	if s.answer == nil {
		return nil
	}
	return []Tile{{s.ref, s.params, s.answer.Body, s.fetchedAt, s.failures > 0 || s.lastRead.Sub(s.fetchedAt) >= s.interval, s.assistant.ID}}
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
			u.later(left, expire)
		} else {
			u.sharedReads.Delete(read.key)
		}
	}
	expire()
}
