package edge

import (
	"cmp"
	"strings"

	"github.com/valyala/fasthttp"

	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/storage"
)

const defaultPlan = "free"

type platformView struct {
	ID                  string    `json:"id"`
	Name                string    `json:"name"`
	Plan                string    `json:"plan"`
	CapabilitiesEnabled bool      `json:"capabilities_enabled"`
	CreatedAt           timestamp `json:"created_at"`
	APIKey              *keyView  `json:"api_key,omitzero"`
}

func viewPlatform(p *storage.Platform) platformView {
	return platformView{ID: p.ID, Name: p.Name, Plan: p.Plan, CapabilitiesEnabled: p.CapabilitiesEnabled, CreatedAt: timestamp(p.CreatedAt)}
}

func (e *Edge) checkPlan(plan string) error {
	if _, declared := e.Manifests.Set().Plan(plan); !declared {
		return fault.Invalid("plan", "%.100q is not one of %s; a manifest can declare more under plans", plan, strings.Join(e.Manifests.Set().PlanNames(), ", "))
	}
	return nil
}

type platformRequest struct {
	Name string `json:"name" required:""`
	Plan string `json:"plan"`
}

func (e *Edge) createPlatform(x *exchange) error {
	var body platformRequest
	if err := x.decode(&body); err != nil {
		return err
	}
	platform := &storage.Platform{
		ID: ids.New("plt_", x.arrived), Name: body.Name, Plan: cmp.Or(body.Plan, defaultPlan), CapabilitiesEnabled: true, CreatedAt: x.arrived,
	}
	if err := cmp.Or(checkName("name", platform.Name, true), e.checkPlan(platform.Plan)); err != nil {
		return err
	}
	key, secret := x.newKey(platform.ID, nil)
	if err := e.Store.Commit(storage.CreatePlatform(platform), storage.CreateKey(key)); err != nil {
		return err
	}
	view := viewPlatform(platform)
	view.APIKey = viewNewKey(key, secret)
	return x.writeJSON(fasthttp.StatusCreated, view)
}

func (e *Edge) listPlatforms(x *exchange) error { return writeList(x, e.Store.Platforms, viewPlatform) }

func (e *Edge) getPlatform(x *exchange) error {
	platform, err := e.Store.Platform(x.path("{pid}"))
	if err != nil {
		return err
	}
	return x.writeOK(viewPlatform(platform))
}

type platformChange struct {
	Name                *string `json:"name"`
	Plan                *string `json:"plan"`
	CapabilitiesEnabled *bool   `json:"capabilities_enabled"`
}

func (e *Edge) updatePlatform(x *exchange) error {
	var body platformChange
	err := x.decode(&body)
	if err == nil && body.Name != nil {
		err = checkName("name", *body.Name, true)
	}
	if err == nil && body.Plan != nil {
		err = e.checkPlan(*body.Plan)
	}
	if err != nil {
		return err
	}
	platform, err := e.Tenants.UpdatePlatform(x.path("{pid}"), func(p *storage.Platform) {
		p.Name, p.Plan = *cmp.Or(body.Name, &p.Name), *cmp.Or(body.Plan, &p.Plan)
		p.CapabilitiesEnabled = *cmp.Or(body.CapabilitiesEnabled, &p.CapabilitiesEnabled)
	})
	if err != nil {
		return err
	}
	return x.writeOK(viewPlatform(&platform.Platform))
}

func (e *Edge) deletePlatform(x *exchange) error {
	return x.writeDeleted(e.Tenants.DeletePlatform(x.path("{pid}")))
}
