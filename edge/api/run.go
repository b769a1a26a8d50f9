package api

import (
	"cmp"

	"caprun/actors/request"
	"caprun/actors/tenant"
	"caprun/edge/exchange"
	"caprun/edge/input"
	"caprun/internal/fault"
	"caprun/internal/money"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const maxUIDBytes = 200

var runFields = []string{"capability", "input", "max_pay", "confirmed", "idempotency_key", "consumer"}

// Run runs a provider from the catalog, against the user's budget.
func (h *Capabilities) Run(x *exchange.Exchange) error {
	body, failure := x.Object(rawjson.AllowRepeats)
	if failure != nil {
		return failure
	}
	result := h.RunObject(x, body)
	return h.answer(x, &result)
}

// RunObject is Run for a body that is parsed already, such as an MCP tool's arguments. It writes no answer.
func (h *Capabilities) RunObject(x *exchange.Exchange, body rawjson.Value) request.Result {
	uid := rawjson.Member(body, "capability")
	if failure := x.Caller.CheckInference(); failure != nil {
		return request.Result{Failure: failure}
	}
	if uid.Kind() != '"' || len(uid) == len(`""`) || len(rawjson.Text(uid)) > maxUIDBytes {
		failure := fault.Invalid("capability", "must be a provider's uid, of 1 to %d characters", maxUIDBytes)
		return request.Result{Failure: failure}
	}
	item := h.Manifests.Catalog().Item(string(rawjson.Text(uid)))
	if item == nil {
		return request.Result{Failure: h.unknownUID(x, string(rawjson.Text(uid)))}
	}
	asked := newRequest(x, item.Target)
	asked.Input, asked.Run = emptyObject, &request.RunTerms{Shelf: item.ShelfSlug()}
	asked.IdempotencyKey, asked.Refusal = x.IdempotencyKey()
	readField := func(field string, value rawjson.Value) *fault.Error {
		return readRunField(x, &asked, field, value)
	}
	asked.Refusal = cmp.Or(asked.Refusal, readContext(x, &asked), input.ReadFields(body, runFields, "input", readField))
	result := h.Pipeline.Run(asked)
	x.KeepResult(&result, item.Service.ID)
	return result
}

func (h *Capabilities) unknownUID(x *exchange.Exchange, uid string) *fault.Error {
	if platform, err := h.Tenants.Platform(x.Caller.PlatformID); err == nil && !platform.CapabilitiesEnabled {
		return tenant.ErrSwitchedOff
	}
	if h.Manifests.Catalog().Shelf(uid) != nil {
		return fault.New(fault.NotFound, "%q is a shelf; run takes the uid of one of its providers", uid)
	}
	return storage.NotFound("capability to run with the uid", uid)
}

func readRunField(x *exchange.Exchange, asked *request.Request, field string, value rawjson.Value) *fault.Error {
	switch field {
	case "capability":
	case "input":
		asked.Input = value
		if value.Kind() != '{' {
			return input.WrongType(field, "an object or null", value)
		}
	case "max_pay":
		maxPay, err := money.Parse(string(value))
		if err != nil {
			return fault.Invalid(field, "%v", err)
		}
		if maxPay == 0 {
			return fault.Invalid(field, "must be above 0")
		}
		asked.Run.MaxPay = maxPay
	case "idempotency_key":
		if value.Kind() != '"' || len(value) > exchange.MaxIdempotencyKeyBytes+len(`""`) {
			return fault.Invalid(field, "must be a string of at most %d bytes", exchange.MaxIdempotencyKeyBytes)
		}
		asked.IdempotencyKey = cmp.Or(string(rawjson.Text(value)), asked.IdempotencyKey)
	default:
		return readExecuteField(x, asked, field, value)
	}
	return nil
}
