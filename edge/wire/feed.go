package wire

import (
	"caprun/actors/feed"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

// FeedPage is part of a user's feed, oldest first.
type FeedPage struct {
	Data []feed.Event `json:"data"`
	// Next is null only when there was nothing after the given event.
	Next *string `json:"next"`
	// Gap says that events after the given one are no longer kept.
	Gap bool `json:"gap,omitzero"`
}

// Surface is all that a user has to show in one placement.
type Surface struct {
	Placement string         `json:"placement"`
	Snapshots []Tile         `json:"snapshots"`
	Events    []SurfaceEvent `json:"events"`
}

// Tile is the snapshot of a state capability.
type Tile struct {
	App         string                   `json:"app_id"`
	Capability  string                   `json:"capability"`
	Description string                   `json:"description,omitzero"`
	Params      rawjson.Value            `json:"params"`
	Data        rawjson.Value            `json:"data"`
	FetchedAt   timestamp                `json:"fetched_at"`
	Stale       bool                     `json:"stale"`
	Guidance    manifest.SurfaceGuidance `json:"surfaceGuidance"`
}

// SurfaceEvent is an event, with advice on how to show it.
type SurfaceEvent struct {
	feed.Event
	Guidance manifest.SurfaceGuidance `json:"surfaceGuidance"`
}

// PushRequest is an event that a provider sends to a user's feed.
type PushRequest struct {
	Event     string        `json:"event" required:""`
	Action    string        `json:"action"`
	Timestamp Instant       `json:"timestamp" required:""`
	UserID    string        `json:"userId" required:""`
	Data      rawjson.Value `json:"data"`
}

// PushReceipt says that the event is stored.
type PushReceipt struct {
	Status      string    `json:"status"`
	EventID     string    `json:"event_id"`
	ProcessedAt timestamp `json:"processed_at"`
}
