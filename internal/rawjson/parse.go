package rawjson

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxDepth is how deeply arrays and objects may nest.
const MaxDepth = 128

// Rules say how strictly a text is read.
type Rules struct {
	options jsontext.Options
	// hold checks what the rules ask beyond JSON's grammar.
	hold func(Value) bool
}

var (
	// Strict refuses repeated keys and broken Unicode.
	Strict = Rules{jsontext.AllowDuplicateNames(false), func(value Value) bool { return value.IsValid() }}
	// AllowRepeats is for input that only the provider reads.
	AllowRepeats = Rules{jsontext.AllowDuplicateNames(true), hasWholeUnicode}
	// Lenient also takes broken Unicode, which providers produce when they shorten a string. It is never for callers.
	Lenient = Rules{verbatim, func(Value) bool { return true }}
)

func hasWholeUnicode(value Value) bool {
	if bytes.Contains(value, []byte(`\u`)) { // it may be half of a surrogate pair
		return value.IsValid(jsontext.AllowDuplicateNames(true))
	}
	return utf8.Valid(value)
}

// Error says what is wrong with a text, and where.
type Error struct {
	// Path leads to the field, as in params.items[2].name. It is empty for the value as a whole.
	Path   string
	Reason string
}

func (e *Error) Error() string {
	if e.Path == "" {
		return e.Reason
	}
	return e.Path + ": " + e.Reason
}

// Under returns the error as seen from an enclosing field.
func (e Error) Under(field string) *Error {
	if e.Path != "" && e.Path[0] != '[' {
		field += "."
	}
	e.Path = field + e.Path
	return &e
}

// Parse checks that text is one JSON value, and returns it without a byte-order mark or surrounding space.
func Parse(text []byte, rules Rules) (Value, *Error) { return ParseMembers(text, rules, nil) }

// ParseMembers is Parse that, in the same pass, gives visit each member of an object. The text may still be refused
// after some have been given.
func ParseMembers(text []byte, rules Rules, visit func(name []byte, value Value)) (Value, *Error) {
	text = bytes.TrimPrefix(text, []byte("\xef\xbb\xbf"))
	value := text[skipSpace(text, 0):]
	for len(value) > 0 && isSpace(value[len(value)-1]) {
		value = value[:len(value)-1]
	}
	if scanText(value, visit) && rules.hold(value) {
		return value, nil
	}
	return nil, explain(text, rules)
}

// CheckRepeats refuses an object that has a key twice, and does not look into its values.
func CheckRepeats(object Value) *Error {
	if object.Kind() != '{' {
		return nil
	}
	seen := map[string]bool{}
	for name := range Members(object) {
		if seen[string(name)] {
			return &Error{Path([]string{string(name)}), "this key is repeated"}
		}
		seen[string(name)] = true
	}
	return nil
}

// explain reads a refused text again, token by token, to find the place.
func explain(text []byte, rules Rules) *Error {
	decoder := jsontext.NewDecoder(bytes.NewReader(text), rules.options)
	for {
		_, err := decoder.ReadToken()
		syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
		switch {
		case errors.Is(err, jsontext.ErrDuplicateName):
			return &Error{pointerPath(syntax.JSONPointer), "this key is repeated"}
		case errors.Is(err, io.ErrUnexpectedEOF):
			return &Error{pointerPath(decoder.StackPointer()), "not valid JSON: the text ends too early"}
		case isSyntax:
			return &Error{pointerPath(syntax.JSONPointer), fmt.Sprintf("not valid JSON at byte %d: %v", syntax.ByteOffset, syntax.Err)}
		case err != nil:
			return &Error{Reason: "not valid JSON: the text is empty"}
		case decoder.StackDepth() > MaxDepth:
			return &Error{pointerPath(decoder.StackPointer()), fmt.Sprintf("nested more than %d levels deep", MaxDepth)}
		case decoder.StackDepth() == 0:
			return &Error{Reason: fmt.Sprintf("not valid JSON at byte %d: more text follows the value", decoder.InputOffset())}
		}
	}
}

func pointerPath(pointer jsontext.Pointer) string {
	var steps []string
	for step := range pointer.Tokens() {
		steps = append(steps, step)
	}
	return Path(steps)
}

// Path writes the steps to a field as a person would, and shortens what would swamp a message.
func Path(steps []string) string {
	const maxSteps, maxStepRunes = 8, 64
	var path strings.Builder
	for i, step := range steps[:min(len(steps), maxSteps)] {
		if _, err := strconv.ParseUint(step, 10, 32); err == nil {
			fmt.Fprintf(&path, "[%s]", step)
			continue
		}
		if i > 0 {
			path.WriteByte('.')
		}
		fmt.Fprintf(&path, "%.*s", maxStepRunes, step)
	}
	if len(steps) > maxSteps {
		path.WriteString("...")
	}
	return path.String()
}
