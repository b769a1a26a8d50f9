// Package schema checks raw JSON against JSON Schema, and words a failure for the person who must fix it.
package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"caprun/internal/rawjson"
)

const (
	// The validator works on exact fractions, so the few bytes of 1e999999 would cost it milliseconds.
	maxNumberDigits = 1000
	maxReasonRunes  = 300
	location        = "mem:///schema"
)

var english = message.NewPrinter(language.English)

// Schema is compiled and safe for concurrent use. A nil Schema accepts everything.
type Schema struct {
	full *jsonschema.Schema
	// quick is made at the first check, since most of a large catalog is never called.
	quick func() *quick
}

// Compile reads a schema of draft 2020-12, or of the draft that its $schema names.
func Compile(text rawjson.Value) (*Schema, error) {
	document, problem := decode(text, nil)
	if problem != nil {
		return nil, problem
	}
	compiler := jsonschema.NewCompiler()
	compiler.DefaultDraft(jsonschema.Draft2020)
	compiler.UseLoader(jsonschema.SchemeURLLoader{}) // knows no scheme, so nothing is fetched or read
	if err := compiler.AddResource(location, document); err != nil {
		return nil, err
	}
	full, err := compiler.Compile(location)
	if err != nil {
		return nil, explainCompile(err)
	}
	return &Schema{full: full, quick: sync.OnceValue(func() *quick { return compileQuick(full) })}, nil
}

// Check returns the first thing wrong with the value, or nil.
func (s *Schema) Check(value rawjson.Value) *rawjson.Error {
	if s == nil || s.quick().match(value, 0) != invalid {
		return nil
	}
	return s.checkFully(value)
}

// CheckElements is Check for each element of an array.
func (s *Schema) CheckElements(array rawjson.Value) *rawjson.Error {
	if s == nil {
		return nil
	}
	q := s.quick()
	for index, at := 0, rawjson.NextToken(array, 1); array[at] != ']'; index++ {
		end := q.match(array, at)
		if end == invalid {
			end = rawjson.ValueEnd(array, at)
			if problem := s.checkFully(array[at:end]); problem != nil {
				return problem.Under("[" + strconv.Itoa(index) + "]")
			}
		}
		at = rawjson.NextToken(array, end)
	}
	return nil
}

func (s *Schema) checkFully(value rawjson.Value) *rawjson.Error {
	instance, problem := decode(value, nil)
	if problem != nil {
		return problem
	}
	if failure, failed := errors.AsType[*jsonschema.ValidationError](s.full.Validate(instance)); failed {
		return explain(failure)
	}
	return nil
}

// DescribesArray reports whether the schema names array as a type.
func (s *Schema) DescribesArray() bool { return slices.Contains(typesOf(s.full), "array") }

// QueryType says how a query parameter is to be read for this schema: whether as a list, and whether its values
// stay text or may be numbers and booleans.
func (s *Schema) QueryType(name string) (isList, takesText bool) {
	property := find(s.full, func(at *jsonschema.Schema) *jsonschema.Schema { return at.Properties[name] })
	if isList = slices.Contains(typesOf(property), "array"); isList {
		property = find(property, func(at *jsonschema.Schema) *jsonschema.Schema { return at.Items2020 })
	}
	types := typesOf(property)
	return isList, len(types) == 0 || slices.Contains(types, "string")
}

func typesOf(schema *jsonschema.Schema) []string {
	if types := find(schema, func(at *jsonschema.Schema) *jsonschema.Types { return at.Types }); types != nil {
		return types.ToStrings()
	}
	return nil
}

// find follows references until a schema has the keyword.
func find[Keyword any](schema *jsonschema.Schema, keyword func(*jsonschema.Schema) *Keyword) *Keyword {
	seen := map[*jsonschema.Schema]bool{}
	for ; schema != nil && !seen[schema]; schema = schema.Ref {
		seen[schema] = true
		if keyword(schema) != nil {
			return keyword(schema)
		}
	}
	return nil
}

// decode builds the tree that the validator needs. It refuses a repeated key, of which only one value
// could be checked while a reader might take the other.
func decode(value rawjson.Value, path []string) (any, *rawjson.Error) {
	switch value[0] {
	case '{':
		object := map[string]any{}
		for rawName, member := range rawjson.Members(value) {
			name := string(rawName)
			if _, repeated := object[name]; repeated {
				return nil, &rawjson.Error{Path: rawjson.Path(append(path, name)), Reason: "this key is repeated"}
			}
			var problem *rawjson.Error
			if object[name], problem = decode(member, append(path, name)); problem != nil {
				return nil, problem
			}
		}
		return object, nil
	case '[':
		array := []any{}
		for element := range rawjson.Elements(value) {
			decoded, problem := decode(element, append(path, strconv.Itoa(len(array))))
			if problem != nil {
				return nil, problem
			}
			array = append(array, decoded)
		}
		return array, nil
	case '"':
		return string(rawjson.Text(value)), nil
	case 't', 'f':
		return value[0] == 't', nil
	case 'n':
		return nil, nil
	}
	if tooManyDigits(value) {
		reason := fmt.Sprintf("a schema cannot check a number of more than %d digits", maxNumberDigits)
		return nil, &rawjson.Error{Path: rawjson.Path(path), Reason: reason}
	}
	return json.Number(value), nil
}

func tooManyDigits(number []byte) bool {
	var exponent int64
	if at := bytes.IndexAny(number, "eE"); at >= 0 {
		exponent, _ = strconv.ParseInt(string(number[at+1:]), 10, 32) // saturates on overflow
	}
	return len(number) > maxNumberDigits || max(exponent, -exponent) > maxNumberDigits
}

// explain follows the tree of failures to the deepest field, which is the one that a person has to change.
func explain(failure *jsonschema.ValidationError) *rawjson.Error {
	for len(failure.Causes) > 0 {
		failure = slices.MaxFunc(failure.Causes, func(a, b *jsonschema.ValidationError) int {
			if deeper := len(a.InstanceLocation) - len(b.InstanceLocation); deeper != 0 {
				return deeper
			}
			return slices.Compare(b.InstanceLocation, a.InstanceLocation) // the validator's own order varies
		})
	}
	path, reason := slices.Clone(failure.InstanceLocation), failure.ErrorKind.LocalizedString(english)
	switch cause := failure.ErrorKind.(type) {
	case *kind.Required:
		path, reason = append(path, cause.Missing[0]), "is required"
	case *kind.AdditionalProperties:
		path, reason = append(path, slices.Min(cause.Properties)), "is not a field that the schema allows"
	case *kind.Type:
		reason = fmt.Sprintf("must be of type %s, not %s", strings.Join(cause.Want, " or "), cause.Got)
	case *kind.Pattern:
		reason = "must match the pattern " + cause.Want // the library's wording repeats the value, which may be private
	}
	return &rawjson.Error{Path: rawjson.Path(path), Reason: fmt.Sprintf("%.*s", maxReasonRunes, reason)}
}

func explainCompile(err error) error {
	if load, ok := errors.AsType[*jsonschema.LoadURLError](err); ok {
		return fmt.Errorf("refers to %s, but a schema is never fetched or read from a file; put it under $defs",
			strings.TrimPrefix(load.URL, "mem:///"))
	}
	if invalid, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		if failure, ok := errors.AsType[*jsonschema.ValidationError](invalid.Err); ok {
			return fmt.Errorf("is not a valid JSON Schema: %w", explain(failure))
		}
	}
	return errors.New(strings.ReplaceAll(err.Error(), location, ""))
}
