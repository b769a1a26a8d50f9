// Package rawjson works on JSON as bytes, so that what users and providers send passes through with every
// digit intact, and hot paths build no tree.
//
// Parse checks a text once. Everything else here takes a Value that has passed it, and checks nothing again.
package rawjson

import (
	"bytes"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Value is one valid JSON value with no white space around it.
type Value = jsontext.Value

// verbatim leaves embedded Values as their authors wrote them.
var verbatim = json.JoinOptions(
	jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true), jsontext.PreserveRawStrings(true),
	json.Deterministic(true),
)

// Marshal encodes one of caprun's own structs. The result is valid UTF-8 whatever the embedded Values hold, so that
// one bad record cannot make a whole list unreadable.
func Marshal(value any) (Value, error) {
	text, err := json.Marshal(value, verbatim)
	return MendUTF8(text), err
}

// MendUTF8 puts U+FFFD in place of bytes that are not UTF-8. A value without any is returned as it is.
func MendUTF8(value Value) Value {
	if utf8.Valid(value) {
		return value
	}
	return bytes.ToValidUTF8(value, []byte("\uFFFD"))
}

// MustMarshal is Marshal for structs whose encoding can fail only through a bug.
func MustMarshal(value any) Value {
	text, err := Marshal(value)
	if err != nil {
		panic(err)
	}
	return text
}

// Unmarshal decodes into one of caprun's own structs, and ignores fields that it does not know.
func Unmarshal(text []byte, into any) error { return json.Unmarshal(text, into, verbatim) }

// AppendString appends text as a JSON string.
func AppendString[Text ~string | ~[]byte](dst []byte, text Text) []byte {
	dst, _ = jsontext.AppendQuote(dst, text) // the only error is for invalid UTF-8, which it replaces
	return dst
}

// Time is a time as the API writes it: RFC 3339 in UTC, to the millisecond, and null when unset.
type Time time.Time

// UnmarshalJSON implements json.Unmarshaler.
func (t *Time) UnmarshalJSON(text []byte) error { return (*time.Time)(t).UnmarshalJSON(text) }

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) {
	if time.Time(t).IsZero() {
		return []byte("null"), nil
	}
	return time.Time(t).UTC().AppendFormat(nil, `"2006-01-02T15:04:05.000Z"`), nil
}
