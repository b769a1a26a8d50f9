package edge

import (
	"errors"
	"strconv"

	"caprun/internal/document"
	"caprun/internal/fault"
	"caprun/internal/manifest"
)

// Applied is the answer to a manifest.
type Applied struct {
	Status string `json:"status"`
	DryRun bool   `json:"dry_run"`
	manifest.Summary
}

// ManifestProblems is the details of the error that refuses one.
type ManifestProblems struct {
	Problems document.Problems `json:"problems"`
}

func (e *Edge) applyManifest(x *exchange) error {
	dryRun := x.ctx.QueryArgs().Has("dry_run")
	if text := x.query("dry_run"); text != "" {
		var err error
		if dryRun, err = strconv.ParseBool(text); err != nil {
			return fault.Invalid("dry_run", "must be true or false")
		}
	}
	body, failure := x.body()
	if failure != nil {
		return failure
	}
	file, err := manifest.Parse(body, nil)
	if err == nil {
		err = file.Locate(e.Manifests.Apply(&file.Manifest, dryRun))
	}
	if problems, invalid := errors.AsType[document.Problems](err); invalid {
		return fault.New(fault.InvalidParams, "the manifest was not applied:\n%v", problems).WithDetails(ManifestProblems{problems})
	} else if err != nil {
		return err
	}
	if !dryRun {
		e.Log.Info("manifest applied", "contents", file.Summary().String())
	}
	return x.writeOK(Applied{Status: "ok", DryRun: dryRun, Summary: file.Summary()})
}

func (e *Edge) deleteApp(x *exchange) error { return x.writeDeleted(e.DeleteApp(x.path("{app}"))) }
