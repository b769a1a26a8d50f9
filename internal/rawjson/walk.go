package rawjson

import (
	"bytes"
	"iter"

	"github.com/go-json-experiment/json/jsontext"
)

// Members yields an object's decoded names and raw values, in order.
func Members(object Value) iter.Seq2[[]byte, Value] {
	return func(yield func([]byte, Value) bool) {
		for at := nextToken(object, 1); object[at] != '}'; {
			nameEnd := stringEnd(object, at)
			start := nextToken(object, nameEnd)
			end := valueEnd(object, start)
			if !yield(Text(object[at:nameEnd]), object[start:end]) {
				return
			}
			at = nextToken(object, end)
		}
	}
}

// Elements yields an array's raw values, in order.
func Elements(array Value) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for at := nextToken(array, 1); array[at] != ']'; {
			end := valueEnd(array, at)
			if !yield(array[at:end]) {
				return
			}
			at = nextToken(array, end)
		}
	}
}

// Member returns the first value that an object has under the name, or nil.
func Member(object Value, name string) Value {
	for key, value := range Members(object) {
		if string(key) == name {
			return value
		}
	}
	return nil
}

// WithMember returns a copy of an object in which the name has the value, and no other.
func WithMember(object Value, name string, value Value) Value {
	out := append(make([]byte, 0, len(object)+len(name)+len(value)+4), '{')
	for key, kept := range Members(object) {
		if string(key) != name {
			out = append(append(append(AppendString(out, key), ':'), kept...), ',')
		}
	}
	return append(append(append(AppendString(out, name), ':'), value...), '}')
}

// Text decodes a string. The result shares its bytes unless the string has escapes.
func Text(quoted Value) []byte {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, quoted) // the only error left is broken Unicode, which it replaces
	return text
}

// Absent reports whether a member is missing or null.
func Absent(value Value) bool { return len(value) == 0 || value[0] == 'n' }

// TypeName is the value's JSON type, for messages.
func TypeName(value Value) string {
	switch value[0] {
	case '{':
		return "an object"
	case '[':
		return "an array"
	case '"':
		return "a string"
	case 't', 'f':
		return "a boolean"
	case 'n':
		return "null"
	default:
		return "a number"
	}
}

// nextToken skips white space and separators.
func nextToken(text []byte, at int) int {
	for text[at] <= ' ' || text[at] == ',' || text[at] == ':' {
		at++
	}
	return at
}

// stringEnd returns the offset after the string that opens at start, or the text's length if it never closes.
func stringEnd(text []byte, start int) int {
	for at := start + 1; at < len(text); at++ {
		switch text[at] {
		case '"':
			return at + 1
		case '\\':
			at++
		}
	}
	return len(text)
}

// valueEnd returns the offset after the member or element that begins at start.
func valueEnd(text []byte, start int) int {
	at := start
	switch text[start] {
	case '"':
		return stringEnd(text, start)
	case '{', '[':
		for depth := 0; ; at++ {
			switch text[at] {
			case '"':
				at = stringEnd(text, at) - 1
			case '{', '[':
				depth++
			case '}', ']':
				if depth--; depth == 0 {
					return at + 1
				}
			}
		}
	}
	for text[at] > ' ' && text[at] != ',' && text[at] != '}' && text[at] != ']' {
		at++
	}
	return at
}
