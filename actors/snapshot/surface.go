package snapshot

import (
	"cmp"
	"slices"
	"time"

	"caprun/actors/host"
	"caprun/actors/request"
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

type (
	// SurfaceRequest asks a user's actor for a Surface.
	SurfaceRequest struct{ Placement string }
	// Surface is a user's own tiles, and the shared ones to ask for.
	Surface struct {
		Tiles  []Tile
		Shared []TileRequest
	}
	// TileRequest asks a shared capability's actor for a list of at most one Tile.
	TileRequest struct {
		Ref string
		Key []byte
	}
)

// Tiles lists a user's current snapshots for a placement. Looking at them counts as reading them, so they stay
// fresh, but uses no allowance.
func Tiles(directory *host.Directory, userID, placement string) ([]Tile, error) {
	surface, err := host.Ask[Surface](directory, userID, SurfaceRequest{placement})
	for i := 0; i < len(surface.Shared) && err == nil; i++ {
		var shared []Tile
		shared, err = host.Ask[[]Tile](directory, surface.Shared[i].Ref, surface.Shared[i])
		surface.Tiles = append(surface.Tiles, shared...)
	}
	slices.SortFunc(surface.Tiles, func(a, b Tile) int {
		return cmp.Or(cmp.Compare(a.Ref, b.Ref), slices.Compare(a.Params, b.Params))
	})
	return surface.Tiles, err
}

// Surface answers a SurfaceRequest, with the tiles of the apps that are installed.
func (c *Cache) Surface(placement string, shared *SharedReads, installed func(app string) bool) (surface Surface) {
	isPlaced := func(ref string) bool {
		target := c.Pool.Manifests.Set().Target(ref)
		return target != nil && slices.Contains(target.Guidance.Placement, placement) && installed(target.Service.ID)
	}
	for s := range c.snapshots.Values() {
		if isPlaced(s.ref) {
			surface.Tiles = append(surface.Tiles, c.tiles(s)...)
		}
	}
	for read := range shared.byKey.Values() {
		if isPlaced(read.ref) {
			read.lastRead = c.actor().Now()
			surface.Shared = append(surface.Shared, TileRequest{read.ref, []byte(read.key)})
		}
	}
	return surface
}

// Tile answers a TileRequest.
func (c *Cache) Tile(wanted TileRequest) []Tile {
	return c.tiles(smallmap.Lookup(&c.snapshots, wanted.Key))
}

// tiles gives one for a snapshot with an answer, and none otherwise.
func (c *Cache) tiles(s *snapshot) []Tile {
	if s == nil {
		return nil
	}
	s.lastRead = c.actor().Now()
	if s.answer == nil && s.fetch == nil && s.failures == 0 {
		c.pollIn(s, 0) // after a restart, it could otherwise be a whole interval away
	}
	if s.answer == nil {
		return nil
	}
	stale := s.failures > 0 || s.lastRead.Sub(s.fetchedAt) >= s.interval
	return []Tile{{s.ref, s.params, s.answer.Body, s.fetchedAt, stale, s.assistant.ID}}
}

// SharedReads remembers which shared snapshots one user reads. The others' params are not theirs to see.
type SharedReads struct{ byKey smallmap.Map[sharedRead] }

type sharedRead struct {
	key, ref string
	lastRead time.Time
}

// Note keeps a read in mind until its snapshot would have gone idle.
func (r *SharedReads) Note(actor *host.Actor, req *request.InFlight) {
	if req.Target.Mode != manifest.State || len(req.Target.Guidance.Placement) == 0 {
		return
	}
	key := keyOf(req)
	if known := smallmap.Lookup(&r.byKey, key); known != nil {
		known.lastRead = req.Resolved
		return
	}
	if r.byKey.Len() >= maxPerUser || len(key) > overheadBytes {
		return
	}
	read, idle := &sharedRead{string(key), req.Target.Ref, req.Resolved}, max(idleIntervals*req.Target.Refresh, minIdle)
	r.byKey.Set(read.key, read)
	var expire func()
	expire = func() {
		if left := idle - actor.Now().Sub(read.lastRead); left > 0 {
			actor.Later(left, expire)
		} else {
			r.byKey.Delete(read.key)
		}
	}
	expire()
}
