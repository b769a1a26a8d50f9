package schema

import (
	"bytes"
	"cmp"
	"hash/maphash"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"caprun/internal/rawjson"
	"caprun/internal/schema/pattern"
)

type objectRules struct {
	count span
	// properties has every name that the schema mentions.
	properties map[string]*property
	// opening stands for the place before the first member.
	opening  property
	required int
	patterns []patternProperty
	others   *quick
	names    *quick
	// dependents apply to the whole object, if it has a certain member.
	dependents map[string]*quick
}

type property struct {
	// label is the name as JSON mostly has it, with its quotes and its colon.
	label string
	name  []byte
	// schemas are all that apply to the member, and there is at least one.
	schemas []*quick
	// required is 1 or 0, for counting.
	required int
	// bit marks the member as seen. It is zero after the first 64.
	bit uint64
	// next is the member that has lately followed this one. Objects mostly keep one order, so it saves reading a name
	// and looking it up.
	next atomic.Pointer[property]
}

type patternProperty struct {
	*pattern.Pattern
	schema *quick
}

var anyObject = &objectRules{count: anyCount, others: anything}

func (c compiler) compileObject(s *jsonschema.Schema) *objectRules {
	r := &objectRules{
		count: spanOf(s.MinProperties, s.MaxProperties), properties: map[string]*property{},
		others: c.compile(s.AdditionalProperties), names: c.optional(s.PropertyNames), dependents: c.compileDependents(s),
	}
	for expression, schema := range s.PatternProperties {
		r.patterns = append(r.patterns, patternProperty{compilePattern(expression), c.compile(schema)})
	}
	for _, name := range slices.Concat(s.Required, slices.Sorted(maps.Keys(s.Properties))) {
		if r.properties[name] == nil {
			r.properties[name] = r.newProperty(name, c.optional(s.Properties[name]))
		}
	}
	for _, name := range s.Required {
		r.required += 1 - r.properties[name].required
		r.properties[name].required = 1
	}
	if r.count == anyCount && r.others == anything && r.names == nil && len(r.properties)+len(r.patterns)+len(r.dependents) == 0 {
		return nil
	}
	return r
}

func (r *objectRules) newProperty(name string, declared *quick) *property {
	p := &property{label: string(rawjson.AppendString(nil, name)) + ":", name: []byte(name), bit: 1 << len(r.properties)}
	if declared != nil {
		p.schemas = []*quick{declared}
	}
	p.schemas = r.appendSchemas(p.schemas, p.name)
	return p
}

// appendSchemas adds to a member's declared schema, if it has one, the others that apply to it.
func (r *objectRules) appendSchemas(schemas []*quick, name []byte) []*quick {
	for _, p := range r.patterns {
		if p.Match(name) {
			schemas = append(schemas, p.schema)
		}
	}
	if len(schemas) == 0 {
		return append(schemas, r.others)
	}
	return schemas
}

func (c compiler) compileDependents(s *jsonschema.Schema) map[string]*quick {
	dependents := map[string]*quick{}
	add := func(name string, dependent any) {
		if names, isList := dependent.([]string); isList {
			dependent = &jsonschema.Schema{Required: names}
		}
		q := c.compile(dependent)
		if earlier := dependents[name]; earlier != nil {
			q = &quick{combined: &combination{allOf: []*quick{earlier, q}}}
		}
		dependents[name] = q
	}
	for name, dependent := range s.Dependencies {
		add(name, dependent)
	}
	for name, dependent := range s.DependentRequired {
		add(name, dependent)
	}
	for name, dependent := range s.DependentSchemas {
		add(name, dependent)
	}
	return dependents
}

// compileUnevaluated restates unevaluatedProperties as additionalProperties. That is possible if it is known, without
// seeing the value, which schemas apply to it.
func (c compiler) compileUnevaluated(s *jsonschema.Schema) (restated []*quick, known bool) {
	if s.UnevaluatedProperties == nil {
		return nil, true
	}
	open := &jsonschema.Schema{Bool: new(true)}
	flat := &jsonschema.Schema{
		Properties: map[string]*jsonschema.Schema{}, PatternProperties: map[jsonschema.Regexp]*jsonschema.Schema{},
		AdditionalProperties: s.UnevaluatedProperties,
	}
	for parts, i := []*jsonschema.Schema{s}, 0; i < len(parts); i++ {
		part := parts[i]
		if conditionals(part) != nil || part.Not != nil || part.AdditionalProperties != nil || i > 0 && part.UnevaluatedProperties != nil {
			return nil, false
		}
		for name := range part.Properties {
			flat.Properties[name] = open
		}
		for expression := range part.PatternProperties {
			flat.PatternProperties[expression] = open
		}
		for _, conjunct := range conjuncts(part) {
			if !slices.Contains(parts, conjunct) {
				parts = append(parts, conjunct)
			}
		}
	}
	return []*quick{c.compile(flat)}, true
}

func (q *quick) matchObject(text []byte, start int) int {
	r := cmp.Or(q.object, anyObject)
	var (
		count, required int
		// A member that has no bit is remembered by the hash of its name.
		seenBits   uint64
		seenHashes = make([]uint64, 0, 16)
		scratch    [4]*quick
	)
	previous, at := &r.opening, rawjson.NextToken(text, start+1)
	for ; text[at] != '}'; count++ {
		var name []byte
		p := previous.next.Load()
		if p != nil && bytes.HasPrefix(text[at:], []byte(p.label)) {
			name, at = p.name, at+len(p.label)
		} else {
			name, at = rawjson.TextAt(text, at)
			p = r.lookUp(name, previous)
		}
		var schemas []*quick
		if p == nil {
			schemas = r.appendSchemas(scratch[:0], name)
		} else {
			schemas, required, previous = p.schemas, required+p.required, p
		}
		switch {
		case p == nil || p.bit == 0:
			seenHashes = append(seenHashes, maphash.Bytes(hashSeed, name))
		case seenBits&p.bit != 0:
			return invalid
		default:
			seenBits |= p.bit
		}
		valueStart := rawjson.NextToken(text, at)
		for _, schema := range schemas {
			if at = schema.match(text, valueStart); at == invalid {
				return invalid
			}
		}
		at = rawjson.NextToken(text, at)
	}
	if len(seenHashes) > 1 && hasRepeat(seenHashes) {
		return q.askFull(text, start)
	}
	return endIf(at+1, required == r.required && r.count.holds(count) &&
		(r.names == nil && len(r.dependents) == 0 || r.allowNames(text, start)))
}

// lookUp seldom changes the guess, so that cores do not fight over it where objects differ in their members.
func (r *objectRules) lookUp(name []byte, previous *property) *property {
	const missesForEachChange = 64
	p := r.properties[string(name)]
	if p != nil && (previous.next.Load() == nil || rand.N(missesForEachChange) == 0) {
		previous.next.Store(p)
	}
	return p
}

// allowNames checks propertyNames, and what depends on a member's presence.
func (r *objectRules) allowNames(text []byte, start int) bool {
	for at := rawjson.NextToken(text, start+1); text[at] != '}'; {
		name, end := rawjson.TextAt(text, at)
		if r.names != nil && r.names.match(text, at) == invalid {
			return false
		}
		if dependent := r.dependents[string(name)]; dependent != nil && dependent.match(text, start) == invalid {
			return false
		}
		at = rawjson.NextToken(text, rawjson.ValueEnd(text, rawjson.NextToken(text, end)))
	}
	return true
}
