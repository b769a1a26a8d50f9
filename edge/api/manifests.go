package api

import (
	"errors"
	"log/slog"
	"strconv"

	"caprun/actors/manifests"
	"caprun/edge/exchange"
	"caprun/edge/wire"
	"caprun/internal/document"
	"caprun/internal/fault"
	"caprun/internal/manifest"
)

// Manifests changes what the server has declared.
type Manifests struct {
	Manifests *manifests.Current
	Log       *slog.Logger
	RemoveApp func(id string) error
}

// Apply takes a manifest in YAML or JSON. With ?dry_run it only checks it.
func (h *Manifests) Apply(x *exchange.Exchange) error {
	dryRun := x.HTTP.QueryArgs().Has("dry_run")
	if text := x.Query("dry_run"); text != "" {
		var err error
		if dryRun, err = strconv.ParseBool(text); err != nil {
			return fault.Invalid("dry_run", "must be true or false")
		}
	}
	body, failure := x.Body()
	if failure != nil {
		return failure
	}
	file, err := manifest.Parse(body, nil)
	if err == nil {
		err = file.Locate(h.Manifests.Apply(&file.Manifest, dryRun))
	}
	if problems, invalid := errors.AsType[document.Problems](err); invalid {
		return fault.New(fault.InvalidParams, "the manifest was not applied:\n%v", problems).
			WithDetails(wire.ManifestProblems{Problems: problems})
	}
	if err != nil {
		return err
	}
	if !dryRun {
		h.Log.Info("manifest applied", "contents", file.Summary().String())
	}
	return x.WriteOK(wire.Applied{Status: "ok", DryRun: dryRun, Summary: file.Summary()})
}

// DeleteApp removes an app, with its installs, streams and webhooks.
func (h *Manifests) DeleteApp(x *exchange.Exchange) error {
	return x.WriteDeleted(h.RemoveApp(x.Path("{app}")))
}
