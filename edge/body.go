package edge

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"caprun/internal/buffer"
	"caprun/internal/codec"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/internal/suggest"
)

// body returns the request's body, decompressed.
func (x *exchange) body() ([]byte, *fault.Error) {
	if x.unreadable != nil {
		return nil, x.unreadable
	}
	header, body := &x.ctx.Request.Header, x.ctx.Request.Body()
	if len(header.ContentEncoding()) == 0 {
		return body, nil
	}
	encoding, err := codec.Named(header.ContentEncoding())
	if err == nil && !x.reserveRequest(x.edge.maxBodyBytes(header)) {
		return nil, buffer.ErrNoRoom
	} else if err == nil {
		body, err = encoding.Decode(body, x.edge.maxBodyBytes(header))
		x.reserveRequest(len(body))
	}
	switch {
	case errors.Is(err, codec.ErrTooLarge):
		return nil, fault.New(fault.PayloadTooLarge, "the request body decompresses to over the limit of %d bytes", x.edge.maxBodyBytes(header))
	case err != nil:
		return nil, fault.Invalid("Content-Encoding", "%v", err)
	}
	return body, nil
}

// object returns the body as a JSON object. An empty body is an empty object.
func (x *exchange) object(rules rawjson.Rules) (rawjson.Value, *fault.Error) {
	body, failure := x.body()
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
		return nil, wrongType("body", "an object", object)
	}
	return object, nil
}

func wrongType(field, wanted string, value rawjson.Value) *fault.Error {
	return fault.Invalid(field, "must be %s, not %s", wanted, rawjson.TypeName(value))
}

// decode fills a struct from the body.
func (x *exchange) decode(into any) error {
	object, failure := x.object(rawjson.Strict)
	if failure != nil {
		return failure
	}
	return decodeObject(object, into)
}

// decodeWithout refuses a field that belongs to another route, and that the caller would take to have had its effect.
func (x *exchange) decodeWithout(field, reason string, into any) error {
	object, failure := x.object(rawjson.Strict)
	if failure != nil {
		return failure
	}
	if given := rawjson.Member(object, field); !rawjson.Absent(given) && string(given) != "[]" {
		return fault.Invalid(field, "%s", reason)
	}
	return decodeObject(object, into)
}

func decodeObject(object rawjson.Value, into any) error {
	if failure := checkSpelling("", object, reflect.TypeOf(into)); failure != nil {
		return failure
	}
	err := rawjson.Unmarshal(object, into)
	mismatch, ok := errors.AsType[*json.SemanticError](err)
	if !ok {
		return err
	}
	field := rawjson.Path(slices.Collect(mismatch.JSONPointer.Tokens()))
	if _, ownWords := reflect.TypeAssert[json.Unmarshaler](reflect.New(mismatch.GoType)); ownWords {
		return fault.Invalid(field, "%v", mismatch.Err)
	}
	return fault.Invalid(field, "must be %s", describeType(mismatch.GoType))
}

// checkSpelling refuses an unknown field that is nearly a known one, since ignoring "scope" or "expire_at" would
// quietly do the wrong thing. Other unknown fields are ignored, so that clients may send more than is read.
func checkSpelling(path string, object rawjson.Value, into reflect.Type) *fault.Error {
	if into.Kind() == reflect.Pointer {
		into = into.Elem()
	}
	if into.Kind() != reflect.Struct || object.Kind() != '{' {
		return nil
	}
	var names []string
	for field := range into.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		names = append(names, name)
	}
	for name, value := range rawjson.Members(object) {
		var failure *fault.Error
		if at := slices.Index(names, string(name)); at < 0 {
			failure = misspelt(path, string(name), names)
		} else {
			failure = checkSpelling(path+string(name)+".", value, into.Field(at).Type)
		}
		if failure != nil {
			return failure
		}
	}
	return nil
}

// confusable lists the names of spending controls, which differ from route to route and must not be lost in silence.
var confusable = [][]string{{"max_pay", "max_price_usd", "max_usd", "max_price", "max_cost", "max_pay_usd"}, {"is_suspended", "suspended"}}

func misspelt(path, name string, known []string) *fault.Error {
	meant, isTypo := suggest.Typo(name, known)
	for _, names := range confusable {
		if at := slices.IndexFunc(known, func(field string) bool { return slices.Contains(names, field) }); at >= 0 && slices.Contains(names, name) {
			meant, isTypo = known[at], true
		}
	}
	if isTypo {
		return fault.Invalid(path+name, "unknown field; did you mean %q?", meant)
	}
	return nil
}

func describeType(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "an array"
	case reflect.Struct, reflect.Map:
		return "an object"
	case reflect.Float64:
		return "a number"
	default:
		return "a whole number"
	}
}

const maxNameRunes = 255

// checkName bounds text that people give as a label or an id.
func checkName(field, text string, required bool) error {
	switch {
	case required && strings.TrimSpace(text) == "":
		return fault.Invalid(field, "is required")
	case utf8.RuneCountInString(text) > maxNameRunes:
		return fault.Invalid(field, "is longer than %d characters", maxNameRunes)
	}
	return nil
}

// instant is a time as clients give it: RFC 3339, or Unix seconds.
type instant time.Time

// UnmarshalJSON implements json.Unmarshaler.
func (i *instant) UnmarshalJSON(text []byte) error {
	const latestSeconds = 1e11 // past this it is milliseconds, given by mistake
	var seconds float64
	switch {
	case string(text) == "null":
	case rawjson.Unmarshal(text, &seconds) == nil && seconds > 0 && seconds < latestSeconds:
		*i = instant(time.UnixMilli(int64(seconds * 1000)))
	case (*time.Time)(i).UnmarshalJSON(text) != nil:
		return errors.New("must be a time such as 2030-01-31T12:00:00Z, or Unix seconds")
	}
	return nil
}
