package exchange

import (
	"bytes"
	"errors"

	"caprun/edge/input"
	"caprun/internal/buffer"
	"caprun/internal/codec"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

// Body returns the request's body, decompressed.
func (x *Exchange) Body() ([]byte, *fault.Error) {
	if x.Unreadable != nil {
		return nil, x.Unreadable
	}
	header, body := &x.HTTP.Request.Header, x.HTTP.Request.Body()
	if len(header.ContentEncoding()) == 0 {
		return body, nil
	}
	encoding, err := codec.Named(header.ContentEncoding())
	if err != nil {
		return nil, fault.Invalid("Content-Encoding", "%v", err)
	}
	maxBytes := x.pool.MaxBodyBytes(header)
	if !x.reserveRequest(maxBytes) {
		return nil, buffer.ErrNoRoom
	}
	body, err = encoding.Decode(body, maxBytes)
	x.reserveRequest(len(body))
	switch {
	case errors.Is(err, codec.ErrTooLarge):
		return nil, fault.New(fault.PayloadTooLarge, "the request body decompresses to over the limit of %d bytes", maxBytes)
	case err != nil:
		return nil, fault.Invalid("Content-Encoding", "%v", err)
	}
	return body, nil
}

// Object returns the body as a JSON object. An empty body is an empty object.
func (x *Exchange) Object(rules rawjson.Rules) (rawjson.Value, *fault.Error) {
	body, failure := x.Body()
	if failure != nil {
		return nil, failure
	}
	if len(bytes.TrimSpace(body)) == 0 {
		return rawjson.Value("{}"), nil
	}
	object, problem := rawjson.Parse(body, rules)
	switch {
	case problem != nil && problem.Path == "":
		return nil, fault.Invalid("body", "%s", problem.Reason)
	case problem != nil:
		return nil, fault.Invalid(problem.Path, "%s", problem.Reason)
	case object.Kind() != '{':
		return nil, input.WrongType("body", "an object", object)
	}
	return object, nil
}

// Decode fills a struct from the body.
func (x *Exchange) Decode(into any) error {
	object, failure := x.Object(rawjson.Strict)
	if failure != nil {
		return failure
	}
	return input.Decode(object, into)
}

// DecodeWithout is Decode, but refuses a field that belongs to another route.
// If that were ignored, the caller would think that it had taken effect.
func (x *Exchange) DecodeWithout(field, reason string, into any) error {
	object, failure := x.Object(rawjson.Strict)
	if failure != nil {
		return failure
	}
	if given := rawjson.Member(object, field); !rawjson.Absent(given) && string(given) != "[]" {
		return fault.Invalid(field, "%s", reason)
	}
	return input.Decode(object, into)
}
