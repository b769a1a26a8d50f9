package edge

import (
	"caprun/internal/manifest"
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

func viewApp(service *manifest.Service) appView {
	view := appView{ID: service.ID, Name: service.Name, Description: service.Description, Tier: service.Tier, OAuth: service.OAuth != nil}
	for _, target := range service.Targets {
		view.Capabilities = append(view.Capabilities, viewCapability(target))
	}
	return view
}

func viewCapability(t *manifest.Target) capabilityView {
	view := capabilityView{
		Name: t.Name, UID: t.UID, Mode: t.Mode, Description: t.Description, Shared: t.Shared, PerMinute: t.PerMinute,
		InputSchema: t.InputSchema, OutputSchema: t.OutputSchema, InputExample: t.InputExample, Events: t.Events,
		SurfaceGuidance: t.Guidance,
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
	return writeList(x, inMemory(e.Manifest().Services()), func(service **manifest.Service) appView { return viewApp(*service) })
}

func (e *Edge) getApp(x *exchange) error {
	service, err := x.service()
	if err != nil {
		return err
	}
	return x.writeOK(viewApp(service))
}
