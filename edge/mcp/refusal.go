package mcp

import (
	"cmp"
	"net/http"
	"slices"

	"caprun/internal/rawjson"
)

var refusalHeader = http.Header{"Cache-Control": {"no-store"}}

// refusal answers a body that holds no request, and so no id to answer under.
func refusal(code int64, message string) Response {
	type rpcError struct {
		Code    int64  `json:"code"`
		Message string `json:"message"`
	}
	return Response{http.StatusBadRequest, refusalHeader, rawjson.MustMarshal(struct {
		Version string   `json:"jsonrpc"`
		ID      *string  `json:"id"`
		Error   rpcError `json:"error"`
	}{Version: "2.0", Error: rpcError{code, message}})}
}

// checkMessages refuses a repeated key in a message or in its params. A tool checks its own arguments.
func checkMessages(messages rawjson.Value) *rawjson.Error {
	batch := []rawjson.Value{messages}
	if messages.Kind() == '[' {
		batch = slices.Collect(rawjson.Elements(messages))
	}
	for _, message := range batch {
		if message.Kind() != '{' {
			return &rawjson.Error{Path: "message", Reason: "must be an object, not " + rawjson.TypeName(message)}
		}
		params := rawjson.Member(message, "params")
		if problem := cmp.Or(rawjson.CheckRepeats(message), rawjson.CheckRepeats(params)); problem != nil {
			return problem
		}
	}
	return nil
}
