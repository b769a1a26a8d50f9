package schema

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"math"
	"math/big"
	"slices"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

var typesByName = map[string]typeSet{
	"null": nullType, "boolean": booleanType, "integer": integerType, "number": integerType | fractionType,
	"string": stringType, "array": arrayType, "object": objectType,
}

// compiler holds the schemas that it has begun, so that a recursive one ends.
type compiler map[*jsonschema.Schema]*quick

func compileQuick(root *jsonschema.Schema) *quick {
	if dependsOnPath(root) {
		return &quick{full: root, hard: true}
	}
	return compiler{}.compile(root)
}

// compile takes the argument of a keyword, which may be a schema, a boolean or missing.
func (c compiler) compile(argument any) *quick {
	s, _ := argument.(*jsonschema.Schema)
	switch {
	case argument == false, s != nil && s.Bool != nil && !*s.Bool:
		return nothing
	case s == nil, s.Bool != nil:
		return anything
	case c[s] != nil:
		return c[s]
	}
	q := &quick{types: allTypes, full: s}
	c[s] = q
	if s.Ref != nil && s.DraftVersion < 2019 { // of the keywords beside a reference, the validator then reads only const
		s = &jsonschema.Schema{Ref: s.Ref, Const: s.Const}
	}
	if s.Types != nil && !s.Types.IsEmpty() {
		q.types = 0
		for _, name := range s.Types.ToStrings() {
			q.types |= typesByName[name]
		}
	}
	q.text, q.number, q.array, q.object = compileText(s), compileNumber(s), c.compileArray(s), c.compileObject(s)
	switch {
	case s.Const != nil:
		q.choose([]any{*s.Const})
	case s.Enum != nil:
		q.choose(s.Enum.Values)
	}
	leftovers, known := c.compileUnevaluated(s)
	if q.hard = q.hard || !known || s.Const != nil && s.Enum != nil || s.UnevaluatedItems != nil; !q.hard {
		c.combine(q, s, leftovers)
	}
	return q
}

func (c compiler) compileAll(schemas []*jsonschema.Schema) (compiled []*quick) {
	for _, s := range schemas {
		compiled = append(compiled, c.compile(s))
	}
	return compiled
}

// optional gives nil for a keyword that is missing.
func (c compiler) optional(s *jsonschema.Schema) *quick {
	if s == nil {
		return nil
	}
	return c.compile(s)
}

func (c compiler) combine(q *quick, s *jsonschema.Schema, also []*quick) {
	all := &combination{
		allOf: append(c.compileAll(conjuncts(s)), also...), anyOf: c.compileAll(s.AnyOf), oneOf: c.compileAll(s.OneOf),
		not: c.optional(s.Not), when: c.optional(s.If), then: c.compile(s.Then), otherwise: c.compile(s.Else),
	}
	walks := all.allOf != nil || all.anyOf != nil || all.oneOf != nil
	if !walks && all.not == nil && all.when == nil {
		return
	}
	if !walks || *q != (quick{types: allTypes, full: q.full}) {
		all.own = new(*q)
	}
	q.combined = all
}

// choose narrows the schema to the values, and its types to theirs.
func (q *quick) choose(values []any) {
	chosen, types := new(choices), typeSet(0)
	for _, value := range values {
		switch value := value.(type) {
		case nil:
			types |= nullType
		case bool:
			types |= booleanType
			chosen.hasTrue, chosen.hasFalse = chosen.hasTrue || value, chosen.hasFalse || !value
		case string:
			types |= stringType
			chosen.texts = append(chosen.texts, []byte(value))
		case json.Number:
			types |= integerType | fractionType
			exact, _ := new(big.Rat).SetString(string(value))
			chosen.numbers = append(chosen.numbers, figureOf(exact))
		default:
			q.hard = true
		}
	}
	slices.SortFunc(chosen.texts, bytes.Compare)
	q.choices, q.types = chosen, q.types&types
}

var anyCount = span{0, math.MaxInt}

func spanOf(least, most *int) span {
	return span{*cmp.Or(least, &anyCount.least), *cmp.Or(most, &anyCount.most)}
}

// dependsOnPath reports whether some part of a schema means different things according to how it was reached. That is
// so with dynamic references, and with references that lead back to where they began without going into the value.
func dependsOnPath(root *jsonschema.Schema) bool {
	entered, left := map[*jsonschema.Schema]bool{}, map[*jsonschema.Schema]bool{}
	pending := []*jsonschema.Schema{root}
	var visit func(*jsonschema.Schema) bool
	visit = func(s *jsonschema.Schema) bool {
		if entered[s] {
			return !left[s]
		}
		entered[s], pending = true, append(pending, nested(s)...)
		found := s.DynamicRef != nil || s.RecursiveRef != nil ||
			slices.ContainsFunc(slices.Concat(conjuncts(s), conditionals(s), schemasIn(s.Not)), visit)
		left[s] = true
		return found
	}
	for i := 0; i < len(pending); i++ { //nolint:intrange // the list grows
		if visit(pending[i]) {
			return true
		}
	}
	return false
}

// conjuncts are the schemas that always apply to the same value.
func conjuncts(s *jsonschema.Schema) []*jsonschema.Schema { return schemasIn(s.Ref, s.AllOf) }

// conditionals are the schemas that may apply to the same value.
func conditionals(s *jsonschema.Schema) []*jsonschema.Schema {
	return slices.Concat(schemasIn(s.AnyOf, s.OneOf, s.If, s.Then, s.Else, slices.Collect(maps.Values(s.DependentSchemas))),
		schemasIn(slices.Collect(maps.Values(s.Dependencies))...))
}

// nested are the schemas for a value's parts.
func nested(s *jsonschema.Schema) []*jsonschema.Schema {
	return schemasIn(slices.Collect(maps.Values(s.Properties)), slices.Collect(maps.Values(s.PatternProperties)),
		s.AdditionalProperties, s.UnevaluatedProperties, s.PropertyNames,
		s.Items, s.AdditionalItems, s.PrefixItems, s.Items2020, s.UnevaluatedItems, s.Contains)
}

func schemasIn(arguments ...any) (schemas []*jsonschema.Schema) {
	for _, argument := range arguments {
		switch argument := argument.(type) {
		case []*jsonschema.Schema:
			schemas = append(schemas, argument...)
		case *jsonschema.Schema:
			if argument != nil {
				schemas = append(schemas, argument)
			}
		}
	}
	return schemas
}
