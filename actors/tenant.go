package actors

import (
	"fmt"

	"caprun/internal/fault"
	"caprun/internal/limit"
)

// tenantPrefix goes before a platform's id.
const tenantPrefix = "tenant:"

// tenant is the actor of one platform. It owns the rate window of the assistants' API.
type tenant struct {
	cell
	window limit.Window
}

type (
	apiRequest   struct{ PerMinute int }
	apiAdmission struct {
		Usage   limit.Usage
		Refusal *fault.Error
	}
)

// AdmitAPI counts a request to the assistants' API against its whole platform.
func (r *Runtime) AdmitAPI(platform *Platform) (limit.Usage, error) {
	admission, err := ask[apiAdmission](r.directory, tenantPrefix+platform.ID, apiRequest{r.Tier(platform).APIPerMin})
	if admission.Refusal != nil {
		err = admission.Refusal
	}
	return admission.Usage, err
}

func newTenant() *tenant {
	t := new(tenant)
	t.behavior = t
	return t
}

func (t *tenant) load() (func(), error) { return func() {}, nil }

func (t *tenant) handle(c *call) {
	switch request := c.request.(type) {
	case apiRequest:
		c.answer(t.admit(request.PerMinute))
	case manifestChanged, drain, resign:
	default:
		panic(fmt.Sprintf("a platform's actor cannot handle %T", request))
	}
}

func (t *tenant) admit(perMinute int) apiAdmission {
	now := t.Clock.Now()
	usage, admitted := t.window.Take(now, perMinute)
	if admitted {
		return apiAdmission{Usage: usage}
	}
	return apiAdmission{usage, fault.New(fault.RateLimited, "this organization's plan allows %d requests a minute", perMinute).WithRetryAfter(usage.Reset.Sub(now))}
}
