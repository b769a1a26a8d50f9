package provider

import (
	"strconv"

	"caprun/internal/fault"

	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

func checkOutput(target *manifest.Target, payload rawjson.Value) *fault.Error {
	if target.Mode == manifest.Call && !SaysOK(payload) {
		return fault.New(fault.BadUpstreamResponse, "the answer of %s says that it failed", target.Ref)
	}
	if target.Output == nil {
		return nil
	}
	if payload == nil {
		payload = rawjson.Value("null")
	}
	var problem *rawjson.Error
	if target.Mode != manifest.History || target.OutputIsList {
		problem = target.Output.Check(payload)
	} else {
		index := 0
		for item := range rawjson.Elements(payload) {
			if problem = target.Output.Check(item); problem != nil {
				problem = problem.Under("[" + strconv.Itoa(index) + "]")
				break
			}
			index++
		}
	}
	if problem == nil {
		return nil
	}
	return fault.New(fault.BadUpstreamResponse, "the answer of %s breaks its output schema: %v",
		target.Ref, problem.Under(PayloadField(target.Mode)))
}

// SaysOK is false for a body whose top level has an ok or a success that is false.
func SaysOK(body rawjson.Value) bool {
	if body.Kind() != '{' {
		return true
	}
	for name, value := range rawjson.Members(body) {
		if value[0] == 'f' && (string(name) == "ok" || string(name) == "success") {
			return false
		}
	}
	return true
}
