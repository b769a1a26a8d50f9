package edge

import (
	"cmp"
	"slices"

	"caprun/actors/provider"
	"caprun/actors/request"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/internal/suggest"
	"caprun/storage"
)

var (
	executeFields = []string{"params", "input", "consumer", "confirmed"}
	emptyObject   = rawjson.Value("{}")
)

func (e *Edge) execute(x *exchange) error {
	target, err := x.target()
	if err != nil {
		return err
	}
	asked := x.request(target)
	asked.Refusal = x.readRequest(&asked)
	result := e.Execute(&asked)
	x.keepResult(&result, target.Service.ID)
	x.writeUsage(result.Usage)
	return x.writeResult(&result)
}

func (x *exchange) request(target *manifest.Target) request.Request {
	return request.Request{ID: x.requestID, Arrived: x.arrived, Access: x.caller.access(), Target: target}
}

func (x *exchange) service() (*manifest.Service, error) {
	if service := x.edge.Manifests.Set().Service(string(x.pathBytes("{app}"))); service != nil {
		return service, nil
	}
	return nil, storage.NotFound("app", x.path("{app}"))
}

func (x *exchange) target() (*manifest.Target, error) {
	service, err := x.service()
	if err != nil {
		return nil, err
	}
	if target := service.Target(string(x.pathBytes("{name}"))); target != nil {
		return target, nil
	}
	names := views(x.usable(service), func(target **manifest.Target) string { return (*target).Name })
	return nil, fault.New(fault.NotFound, "%s has no capability %.200q%s", service.ID, x.path("{name}"), suggest.Nearest(x.path("{name}"), names))
}

// mayUseCapabilities is the part of admission that rests on the key alone.
func (c *caller) mayUseCapabilities() *fault.Error {
	if !c.mayInfer {
		return lacksScope(apikey.Inference)
	}
	return nil
}

func (x *exchange) readRequest(asked *request.Request) (failure *fault.Error) {
	if failure = x.caller.mayUseCapabilities(); failure != nil {
		return failure
	}
	if failure = x.readExecuteBody(asked); failure != nil {
		return failure
	}
	if failure = x.readContext(asked); failure == nil && asked.Target.Mode == manifest.Action {
		asked.IdempotencyKey, failure = x.idempotencyKey()
	}
	return failure
}

func (x *exchange) readContext(asked *request.Request) (failure *fault.Error) {
	asked.Locale, asked.Wait = x.locale(), x.wait(asked.Target.Service.Limits.Timeout)
	asked.Timezone, failure = x.timezone()
	return failure
}

func (x *exchange) readExecuteBody(asked *request.Request) *fault.Error {
	body, failure := x.object(rawjson.AllowRepeats) // a schema, if there is one, refuses repeats within the input
	if failure != nil {
		return failure
	}
	asked.Input = emptyObject
	return readFields(body, executeFields, provider.InputField(asked.Target.Mode), func(field string, value rawjson.Value) *fault.Error {
		return x.readExecuteField(asked, field, value)
	})
}

// readFields passes each known field that is not null to read, without decoding what is meant for the provider.
func readFields(body rawjson.Value, known []string, inputField string, read func(field string, value rawjson.Value) *fault.Error) (failure *fault.Error) {
	var seen [8]bool
	for name, value := range rawjson.Members(body) {
		field := slices.Index(known, string(name))
		switch {
		case field < 0:
			failure = cmp.Or(misspelt("", string(name), known), misplaced(body, string(name), inputField))
		case seen[field]:
			failure = fault.Invalid(known[field], "this key is repeated")
		case rawjson.Absent(value):
			seen[field] = true
		default:
			seen[field], failure = true, read(known[field], value)
		}
		if failure != nil {
			return failure
		}
	}
	return nil
}

// misplaced refuses an unknown field that was surely meant for the provider, which would otherwise run without it.
func misplaced(body rawjson.Value, name, inputField string) *fault.Error {
	if name == "limit" || name == "cursor" || name == "direction" || rawjson.Member(body, inputField) == nil {
		return fault.Invalid(name, "unknown field; what is meant for the provider goes under %q", inputField)
	}
	return nil
}

func (x *exchange) readExecuteField(asked *request.Request, field string, value rawjson.Value) *fault.Error {
	mode := asked.Target.Mode
	switch field {
	case provider.InputField(mode):
		if value.Kind() != '{' {
			return wrongType(field, "an object", value)
		}
		asked.Input = value
	case "consumer":
		if mode != manifest.History {
			return fault.Invalid(field, "is only for history capabilities, and %s is %s", asked.Target.Ref, mode)
		}
		if value.Kind() != '"' {
			return wrongType(field, "a string", value)
		}
		asked.Consumer = string(rawjson.Text(value))
		return checkConsumer(asked.Consumer)
	case "confirmed":
		switch string(value) {
		case "false":
		case "true":
			if asked.ConfirmedBy = x.caller.keyID; !x.caller.mayConfirm {
				return fault.New(fault.PermissionDenied, `"confirmed" needs a key with the %q scope as well`, apikey.Confirm)
			}
		default:
			return wrongType(field, "true or false", value)
		}
	default:
		return fault.Invalid(field, "the mode of %s is %s, which takes %q", asked.Target.Ref, mode, provider.InputField(mode))
	}
	return nil
}
