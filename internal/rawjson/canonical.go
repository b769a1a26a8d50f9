package rawjson

import (
	"bytes"
	"slices"
)

// AppendCanonical appends a form of the value that ignores key order, white space and how strings are escaped.
//
// Unlike RFC 8785 it leaves numbers as written: that scheme goes through a float, and would make two long
// integers equal. Repeated keys keep their order, since a reader may take the first or the last.
func AppendCanonical(dst []byte, value Value) []byte {
	switch value[0] {
	case '{':
		return appendCanonicalObject(dst, value)
	case '[':
		dst = append(dst, '[')
		for element := range Elements(value) {
			dst = append(AppendCanonical(dst, element), ',')
		}
		return closeWith(dst, ']')
	case '"':
		if bytes.IndexByte(value, '\\') >= 0 {
			return AppendString(dst, Text(value))
		}
	}
	return append(dst, value...)
}

func appendCanonicalObject(dst []byte, object Value) []byte {
	type member struct{ name, value []byte }
	members := make([]member, 0, 8)
	for name, value := range Members(object) {
		members = append(members, member{name, value})
	}
	slices.SortStableFunc(members, func(a, b member) int { return bytes.Compare(a.name, b.name) })
	dst = append(dst, '{')
	for _, m := range members {
		dst = append(AppendString(dst, m.name), ':')
		dst = append(AppendCanonical(dst, m.value), ',')
	}
	return closeWith(dst, '}')
}

// closeWith ends a list whose every item was followed by a comma.
func closeWith(dst []byte, bracket byte) []byte {
	return append(bytes.TrimSuffix(dst, []byte(",")), bracket)
}
