package api

import (
	"slices"

	"caprun/actors/feed"
	"caprun/actors/manifests"
	"caprun/actors/snapshot"
	"caprun/actors/tenant"
	"caprun/edge/exchange"
	"caprun/edge/wire"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// Surfaces gathers what a user's apps have to show in one placement.
type Surfaces struct {
	Store     *storage.Store
	Manifests *manifests.Current
	Tenants   *tenant.Tenants
	Tiles     func(userID, placement string) ([]snapshot.Tile, error)
}

// Get gives a placement's current snapshots and its latest events.
func (h *Surfaces) Get(x *exchange.Exchange) error {
	placement, userID := x.Path("{placement}"), x.Caller.UserID
	paging, err := x.Page()
	if err != nil {
		return err
	}
	tiles, err := h.Tiles(userID, placement)
	if err != nil {
		return err
	}
	events, err := h.Store.LatestEvents(userID, placement, paging.Limit)
	if err != nil {
		return err
	}
	declared := h.Manifests.Set()
	tiles = slices.DeleteFunc(tiles, func(t snapshot.Tile) bool {
		anothers := x.Caller.AssistantID != "" && t.AssistantID != "" && t.AssistantID != x.Caller.AssistantID
		target := declared.Target(t.Ref)
		return anothers || target == nil || h.Tenants.Permit(x.Caller.Access(), target, 0, 0) != nil
	})
	events = slices.DeleteFunc(events, func(event storage.Event) bool {
		return !reaches(x, h.Tenants, event.App, event.Capability)
	})
	return x.WriteOK(wire.Surface{
		Placement: placement,
		Snapshots: wire.Views(tiles, func(t *snapshot.Tile) wire.Tile {
			target := declared.Target(t.Ref)
			return wire.Tile{
				App: target.Service.ID, Capability: target.Name, Description: target.Description,
				Params: t.Params, Data: rawjson.Member(t.Body, "data"),
				FetchedAt: rawjson.Time(t.FetchedAt), Stale: t.Stale, Guidance: target.Guidance,
			}
		}),
		Events: wire.Views(events, func(event *storage.Event) wire.SurfaceEvent {
			view := wire.SurfaceEvent{Event: feed.View(storage.EventPrefix(userID), event)}
			if target := declared.Target(event.App + "/" + event.Capability); target != nil {
				view.Guidance = target.Guidance
			}
			return view
		}),
	})
}
