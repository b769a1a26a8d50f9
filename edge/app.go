package edge

import (
	"slices"

	"caprun/internal/catalog"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/rawjson"
)

// appView names its fields as the manifest does. It has no URL, header or secret: callers reach providers only through caprun.
type appView struct {
	ID           string           `json:"id"`
	Name         string           `json:"name"`
	Description  string           `json:"description,omitzero"`
	Tier         string           `json:"tier"`
	OAuth        bool             `json:"requiresOAuth"`
	Capabilities []capabilityView `json:"capabilities"`
}

type capabilityView struct {
	Name              string                    `json:"name"`
	UID               string                    `json:"uid"`
	Mode              manifest.Mode             `json:"mode"`
	Description       string                    `json:"description,omitzero"`
	Availability      catalog.Availability      `json:"availability"`
	MaxPrice          money.Micros              `json:"maxPriceUsd,omitzero"`
	Confirm           bool                      `json:"confirm,omitzero"`
	Shared            bool                      `json:"shared,omitzero"`
	PerMinute         int                       `json:"requestsPerMinute,omitzero"`
	RefreshInterval   float64                   `json:"refreshInterval,omitzero"`
	HeartbeatInterval float64                   `json:"heartbeatInterval,omitzero"`
	InputSchema       rawjson.Value             `json:"inputSchema,omitzero"`
	OutputSchema      rawjson.Value             `json:"outputSchema,omitzero"`
	InputExample      rawjson.Value             `json:"inputExample,omitzero"`
	Events            map[string]manifest.Event `json:"events,omitzero"`
	SurfaceGuidance   manifest.SurfaceGuidance  `json:"surfaceGuidance,omitzero"`
}

// usable gives an end user's key only what its platform's policy and its assistant allow.
func (x *exchange) usable(service *manifest.Service) []*manifest.Target {
	if x.caller.userID == "" {
		return service.Targets
	}
	return slices.DeleteFunc(slices.Clone(service.Targets), func(t *manifest.Target) bool { return x.edge.Tenants.Permit(x.caller.access(), t, 0, 0) != nil })
}

func (x *exchange) viewApp(service *manifest.Service) appView {
	view := appView{ID: service.ID, Name: service.Name, Description: service.Description, Tier: service.Tier, OAuth: service.OAuth != nil}
	for _, target := range x.usable(service) {
		view.Capabilities = append(view.Capabilities, viewCapability(target, x.edge.Health.Observed(target).Availability))
	}
	return view
}

func viewCapability(t *manifest.Target, availability catalog.Availability) capabilityView {
	view := capabilityView{
		Name: t.Name, UID: t.UID, Mode: t.Mode, Description: t.Description, Shared: t.Shared, PerMinute: t.PerMinute,
		InputSchema: t.InputSchema, OutputSchema: t.OutputSchema, InputExample: t.InputExample, Events: t.Events,
		SurfaceGuidance: t.Guidance, Availability: availability, MaxPrice: t.Price.Most(), Confirm: t.NeedsApproval(),
	}
	switch t.Mode {
	case manifest.State:
		view.RefreshInterval = t.Refresh.Seconds()
	case manifest.Realtime:
		view.HeartbeatInterval = t.Heartbeat.Seconds()
	default:
	}
	return view
}

func (e *Edge) listApps(x *exchange) error {
	services := slices.DeleteFunc(e.Manifests.Set().Services(), func(s *manifest.Service) bool { return len(s.Targets) > 0 && len(x.usable(s)) == 0 })
	return writeList(x, inMemory(services), func(service **manifest.Service) appView { return x.viewApp(*service) })
}

func (e *Edge) getApp(x *exchange) error {
	service, err := x.reachableService()
	if err != nil {
		return err
	}
	return x.writeOK(x.viewApp(service))
}
