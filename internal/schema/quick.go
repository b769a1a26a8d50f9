package schema

import (
	"bytes"
	"math"
	"regexp"
	"slices"
	"strconv"
	"unicode/utf8"

	"caprun/internal/rawjson"
)

// quick accepts plainly valid values straight from their bytes, with no tree and no allocation. In a profile of
// cached reads, the full validator took more time than all the rest of caprun's own code.
//
// It only ever says "valid" or "not sure". Whatever it is not sure of goes to the full validator, which alone
// refuses. A schema with a keyword that is not handled here has no quick form; a nil quick is sure of nothing.
type quick struct {
	types typeSet
	// choices are the texts of an enum.
	choices []rawjson.Value

	properties []property
	required   [][]byte
	// others is for the members not in properties, and items for an array's elements.
	others, items *quick

	length, count, value bounds
	pattern              *regexp.Regexp
}

type property struct {
	name   []byte
	schema *quick
}

type bounds struct{ least, most float64 }

func (b bounds) hold(figure float64) bool { return b.least <= figure && figure <= b.most }

type typeSet uint8

const (
	nullType typeSet = 1 << iota
	booleanType
	integerType
	numberType
	stringType
	arrayType
	objectType
)

var typesByName = map[string]typeSet{
	"null": nullType, "boolean": booleanType, "integer": integerType, "number": integerType | numberType,
	"string": stringType, "array": arrayType, "object": objectType,
}

const (
	// Repeated keys are found by comparing each with all before it.
	maxQuickMembers = 32
	// Up to this many digits, distinct decimals are distinct floats, in the same order.
	maxQuickDigits = 15
)

var unbounded = bounds{math.Inf(-1), math.Inf(1)}

// anything is the schema {}. It still walks a value, to be sure that no key is repeated.
var anything = func() *quick {
	q := &quick{types: math.MaxUint8, length: unbounded, count: unbounded, value: unbounded}
	q.others, q.items = q, q
	return q
}()

// compileQuick takes a schema that the full validator has found to be well formed.
func compileQuick(schema rawjson.Value) *quick {
	if schema.Kind() != '{' {
		if string(schema) == "true" {
			return anything
		}
		return nil
	}
	q := *anything
	for keyword, argument := range rawjson.Members(schema) {
		if !q.learn(string(keyword), argument) {
			return nil
		}
	}
	return &q
}

func (q *quick) learn(keyword string, argument rawjson.Value) (understood bool) {
	if limit := q.limitOf(keyword); limit != nil {
		*limit, understood = plainNumber(argument)
		return understood
	}
	switch keyword {
	case "title", "description", "default", "examples", "deprecated", "readOnly", "writeOnly", "$comment":
	case "type":
		q.types = 0
		for _, name := range listed(argument) {
			q.types |= typesByName[string(rawjson.Text(name))]
		}
	case "enum":
		if q.choices = listed(argument); len(q.choices) == 0 {
			return false
		}
	case "required":
		for _, name := range listed(argument) {
			q.required = append(q.required, rawjson.Text(name))
		}
	case "properties":
		for name, schema := range rawjson.Members(argument) {
			q.properties = append(q.properties, property{name, compileQuick(schema)})
		}
	case "additionalProperties":
		q.others = compileQuick(argument)
	case "items":
		q.items = compileQuick(argument)
	case "pattern":
		q.pattern, _ = regexp.Compile(string(rawjson.Text(argument)))
		return q.pattern != nil
	default:
		return false
	}
	return true
}

func (q *quick) limitOf(keyword string) *float64 {
	return map[string]*float64{
		"minLength": &q.length.least, "maxLength": &q.length.most,
		"minItems": &q.count.least, "maxItems": &q.count.most,
		"minimum": &q.value.least, "maximum": &q.value.most,
	}[keyword]
}

// listed gives an array's elements, or any other value on its own.
func listed(value rawjson.Value) []rawjson.Value {
	if value.Kind() != '[' {
		return []rawjson.Value{value}
	}
	return slices.Collect(rawjson.Elements(value))
}

// plainNumber reads a number that a float compares exactly.
func plainNumber(text []byte) (float64, bool) {
	if len(text) > maxQuickDigits || bytes.ContainsAny(text, "eE") {
		return 0, false
	}
	figure, err := strconv.ParseFloat(string(text), 64)
	return figure, err == nil
}

func (q *quick) accepts(value rawjson.Value) bool {
	if q == nil || q.choices != nil && !slices.ContainsFunc(q.choices, func(choice rawjson.Value) bool { return bytes.Equal(choice, value) }) {
		return false
	}
	switch value[0] {
	case '{':
		return q.types&objectType != 0 && q.acceptsObject(value)
	case '[':
		return q.types&arrayType != 0 && q.acceptsArray(value)
	case '"':
		text := rawjson.Text(value)
		return q.types&stringType != 0 && q.length.hold(float64(utf8.RuneCount(text))) && (q.pattern == nil || q.pattern.Match(text))
	case 't', 'f':
		return q.types&booleanType != 0
	case 'n':
		return q.types&nullType != 0
	default:
		return q.acceptsNumber(value)
	}
}

func (q *quick) acceptsNumber(number []byte) bool {
	if q.types&numberType == 0 && (q.types&integerType == 0 || bytes.ContainsAny(number, ".eE")) {
		return false
	}
	if q.value == unbounded {
		return !tooManyDigits(number)
	}
	figure, plain := plainNumber(number)
	return plain && q.value.hold(figure)
}

func (q *quick) acceptsArray(array rawjson.Value) bool {
	count := 0.0
	for element := range rawjson.Elements(array) {
		if count++; !q.items.accepts(element) {
			return false
		}
	}
	return q.count.hold(count)
}

func (q *quick) acceptsObject(object rawjson.Value) bool {
	seen := make([][]byte, 0, maxQuickMembers)
	for name, value := range rawjson.Members(object) {
		if len(seen) == maxQuickMembers || contains(seen, name) || !q.member(name).accepts(value) {
			return false
		}
		seen = append(seen, name)
	}
	for _, name := range q.required {
		if !contains(seen, name) {
			return false
		}
	}
	return true
}

func (q *quick) member(name []byte) *quick {
	for _, p := range q.properties {
		if bytes.Equal(p.name, name) {
			return p.schema
		}
	}
	return q.others
}

func contains(names [][]byte, name []byte) bool {
	return slices.ContainsFunc(names, func(other []byte) bool { return bytes.Equal(other, name) })
}
