package edge

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"caprun/actors/fanout"
	"caprun/actors/feed"
	"caprun/actors/snapshot"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const (
	// feedStart is the ?after= of a reader who wants all that is kept.
	feedStart = "0"
	// maxFeedReads bounds the work of a filter that matches little.
	maxFeedReads = 20
)

func (x *exchange) wantsJSON() bool {
	accept := x.header(fasthttp.HeaderAccept)
	return bytes.Contains(accept, []byte("application/json")) && !bytes.Contains(accept, []byte("text/event-stream"))
}

// queryList takes a parameter that is repeated, or has commas, or both.
func (x *exchange) queryList(name string) (values []string) {
	for _, list := range x.ctx.QueryArgs().PeekMulti(name) {
		values = append(values, strings.FieldsFunc(string(list), func(r rune) bool { return r == ',' })...)
	}
	return values
}

func (e *Edge) readFeed(x *exchange) error {
	filter := feed.Filter{Types: x.queryList("type"), Placements: x.queryList("placement")}
	if x.wantsJSON() {
		return x.writeFeedPage(filter)
	}
	after := cmp.Or(x.lastEventID(), x.query("after"))
	if after == feedStart {
		after = fanout.ID(storage.EventPrefix(x.caller.userID), 0)
	}
	subscriber, err := e.FollowFeed(x.caller.access(), after, filter)
	if err == nil {
		x.stream(subscriber, nil)
	}
	return err
}

type feedPage struct {
	Data []feed.Event `json:"data"`
	// Next is null only when there was nothing after the given event.
	Next *string `json:"next"`
	// Gap says that events after the given one are no longer kept.
	Gap bool `json:"gap,omitzero"`
}

func (x *exchange) writeFeedPage(filter feed.Filter) error {
	paging, err := x.page()
	if err = cmp.Or(err, x.reserveAnswer()); err != nil {
		return err
	}
	prefix, after := storage.EventPrefix(x.caller.userID), cmp.Or(x.query("after"), feedStart)
	start, ours := fanout.ParseID(prefix, after)
	if !ours && after != feedStart {
		return fault.Invalid("after", "%.100q is not the id of one of this user's events", after)
	}
	var page feedPage
	cursor := start
	for reads := 0; reads < maxFeedReads && len(page.Data) < paging.Limit; reads++ {
		found, err := x.edge.Store.Feed(x.caller.userID, cursor, maxPageLimit)
		if err != nil {
			return err
		}
		if len(found.Events) == 0 {
			page.Gap, cursor = page.Gap || ours && found.Last > cursor, max(cursor, found.Last)
			break
		}
		page.Gap = page.Gap || ours && found.Events[0].Seq > cursor+1
		for i := 0; i < len(found.Events) && len(page.Data) < paging.Limit; i++ {
			event := &found.Events[i]
			if cursor = event.Seq; filter.Allows(event.Type, event.Placements) && x.reaches(event.App, event.Capability) {
				page.Data = append(page.Data, feed.View(prefix, event))
			}
		}
	}
	if cursor > start {
		page.Next = new(fanout.ID(prefix, cursor))
	}
	return x.writeOK(page)
}

type surfaceView struct {
	Placement string         `json:"placement"`
	Snapshots []tileView     `json:"snapshots"`
	Events    []surfaceEvent `json:"events"`
}

type tileView struct {
	App         string                   `json:"app_id"`
	Capability  string                   `json:"capability"`
	Description string                   `json:"description,omitzero"`
	Params      rawjson.Value            `json:"params"`
	Data        rawjson.Value            `json:"data"`
	FetchedAt   timestamp                `json:"fetched_at"`
	Stale       bool                     `json:"stale"`
	Guidance    manifest.SurfaceGuidance `json:"surfaceGuidance"`
}

type surfaceEvent struct {
	feed.Event
	Guidance manifest.SurfaceGuidance `json:"surfaceGuidance"`
}

func (e *Edge) readSurface(x *exchange) error {
	placement, userID := x.path("{placement}"), x.caller.userID
	paging, err := x.page()
	if err != nil {
		return err
	}
	tiles, err := e.Tiles(userID, placement)
	if err != nil {
		return err
	}
	events, err := e.Store.LatestEvents(userID, placement, paging.Limit)
	if err != nil {
		return err
	}
	declared := e.Manifests.Set()
	tiles = slices.DeleteFunc(tiles, func(t snapshot.Tile) bool {
		anothers := x.caller.assistantID != "" && t.AssistantID != "" && t.AssistantID != x.caller.assistantID
		target := declared.Target(t.Ref)
		return anothers || target == nil || e.Tenants.Permit(x.caller.access(), target, 0, 0) != nil
	})
	events = slices.DeleteFunc(events, func(event storage.Event) bool { return !x.reaches(event.App, event.Capability) })
	return x.writeOK(surfaceView{
		Placement: placement,
		Snapshots: views(tiles, func(t *snapshot.Tile) tileView {
			target := declared.Target(t.Ref)
			return tileView{
				App: target.Service.ID, Capability: target.Name, Description: target.Description, Params: t.Params,
				Data: rawjson.Member(t.Body, "data"), FetchedAt: timestamp(t.FetchedAt), Stale: t.Stale, Guidance: target.Guidance,
			}
		}),
		Events: views(events, func(event *storage.Event) surfaceEvent {
			view := surfaceEvent{Event: feed.View(storage.EventPrefix(userID), event)}
			if target := declared.Target(event.App + "/" + event.Capability); target != nil {
				view.Guidance = target.Guidance
			}
			return view
		}),
	})
}
