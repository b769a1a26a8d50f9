package importer

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strings"

	"caprun/internal/rawjson"
)

// maxDefinitionBytes bounds the referenced schemas that one capability carries. In a large API they refer to one
// another so much that every operation would otherwise have them all.
const maxDefinitionBytes = 16 << 10

var (
	// These keywords take one schema, a list of schemas, and an object of schemas by name.
	oneSchema = []string{
		"items", "additionalProperties", "not", "if", "then", "else", "contains", "propertyNames",
		"unevaluatedProperties", "unevaluatedItems",
	}
	schemaList    = []string{"allOf", "anyOf", "oneOf", "prefixItems"}
	schemasByName = []string{"properties", "patternProperties", "dependentSchemas"}

	refusingNull  = []string{"enum", "$ref", "allOf", "anyOf", "oneOf"}
	keptAsTheyAre = []string{
		"const", "multipleOf", "maxLength", "minLength", "maxItems", "minItems", "uniqueItems", "maxContains", "minContains",
		"maxProperties", "minProperties", "dependentRequired", "format", "default", "title",
	}
)

// definition is a referenced schema in JSON Schema 2020-12.
type definition struct {
	name   string
	schema rawjson.Value
	refs   []string
}

// convert rewrites one of OpenAPI's schemas as JSON Schema 2020-12, and drops the keywords that caprun has no use for.
func (c *call) convert(source rawjson.Value) rawjson.Value {
	if source.Kind() == 't' || source.Kind() == 'f' {
		return source
	}
	out := []byte("{")
	for keyword, argument := range members(source) {
		if name, value := c.convertKeyword(source, string(keyword), argument); value != nil {
			out = append(append(append(rawjson.AppendString(out, name), ':'), value...), ',')
		}
	}
	// In OpenAPI 3.0, vendors put nullable beside keywords that would still refuse null.
	has := func(keyword string) bool { return member(source, keyword) != nil }
	if member(source, "nullable").Kind() == 't' && slices.ContainsFunc(refusingNull, has) {
		return slices.Concat([]byte(`{"anyOf":[`), closed(out, '}'), []byte(`,{"type":"null"}]}`))
	}
	return closed(out, '}')
}

func closed(list []byte, bracket byte) rawjson.Value {
	if list[len(list)-1] == ',' {
		list = list[:len(list)-1]
	}
	return append(list, bracket)
}

func (c *call) convertKeyword(source rawjson.Value, keyword string, argument rawjson.Value) (string, rawjson.Value) {
	isTrue := func(keyword string) bool { return member(source, keyword).Kind() == 't' }
	kind := argument.Kind()
	switch {
	case slices.Contains(keptAsTheyAre, keyword):
		return keyword, argument
	case c.looping && slices.Contains(alternatives, keyword):
		c.note(c.subject, "its alternatives are left to the API to check, since they lead back to it")
		return "", nil
	case keyword == "items" && kind == '[':
		return c.convertKeyword(source, "prefixItems", argument)
	case slices.Contains(oneSchema, keyword):
		return keyword, c.convert(argument)
	case slices.Contains(schemaList, keyword) && kind == '[':
		list := []byte("[")
		for element := range rawjson.Elements(argument) {
			list = append(append(list, c.convert(element)...), ',')
		}
		// oneOf becomes anyOf, since vendors' alternatives often overlap, and one left unchecked here matches everything.
		return strings.Replace(keyword, "oneOf", anyOrOne(source), 1), closed(list, ']')
	case slices.Contains(schemasByName, keyword):
		object := []byte("{")
		for name, value := range members(argument) {
			object = append(append(append(rawjson.AppendString(object, name), ':'), c.convert(value)...), ',')
		}
		return keyword, closed(object, '}')
	case keyword == "$ref" && kind == '"':
		return keyword, c.refer(string(rawjson.Text(argument)))
	case keyword == "description" && kind == '"':
		return keyword, rawjson.AppendString(nil, fmt.Sprintf("%.200s", rawjson.Text(argument)))
	case keyword == "required" && kind == '[':
		return keyword, c.requiredInRequests(source, argument)
	case keyword == "pattern" && kind == '"':
		if _, err := regexp.Compile(string(rawjson.Text(argument))); err != nil {
			c.note(c.subject, "the pattern %.60s is not checked, since Go's regular expressions cannot express it", argument)
			return "", nil
		}
		return keyword, argument
	// The rest are what OpenAPI 3.0 says differently.
	case keyword == "type" && kind == '"' && isTrue("nullable"):
		return keyword, slices.Concat([]byte("["), argument, []byte(`,"null"]`))
	case keyword == "minimum" && isTrue("exclusiveMinimum"):
		return "exclusiveMinimum", argument
	case keyword == "maximum" && isTrue("exclusiveMaximum"):
		return "exclusiveMaximum", argument
	case slices.Contains([]string{"type", "enum", "minimum", "maximum"}, keyword),
		strings.HasPrefix(keyword, "exclusiveM") && kind == '0':
		return keyword, argument
	}
	return "", nil
}

func anyOrOne(source rawjson.Value) string {
	if member(source, "anyOf") == nil {
		return "anyOf"
	}
	return "oneOf"
}

// requiredInRequests leaves out the fields that only a response has.
func (c *call) requiredInRequests(source, required rawjson.Value) rawjson.Value {
	list, properties := []byte("["), childrenOf(member(source, "properties"))
	for name := range rawjson.Elements(required) {
		if name.Kind() != '"' {
			continue
		}
		property := properties[string(rawjson.Text(name))]
		resolved, _ := c.resolve(property)
		if member(property, "readOnly").Kind() != 't' && member(resolved, "readOnly").Kind() != 't' {
			list = append(append(list, name...), ',')
		}
	}
	return closed(list, ']')
}

func (c *call) refer(ref string) rawjson.Value {
	if _, err := c.resolve(rawjson.WithMember(rawjson.Value("{}"), "$ref", rawjson.AppendString(nil, ref))); err != nil {
		c.note(c.subject, "part of its input is not checked: %v", err)
		return nil
	}
	c.refs = append(c.refs, ref)
	return rawjson.AppendString(nil, "#/$defs/"+definitionName(ref))
}

func definitionName(ref string) string {
	if name, isComponent := strings.CutPrefix(ref, "#/components/schemas/"); isComponent && !notInName.MatchString(name) {
		return name
	}
	lastStep := ref[strings.LastIndexByte(ref, '/')+1:]
	return fmt.Sprintf("%s-%08x", notInName.ReplaceAllString(lastStep, "_"), crc32.ChecksumIEEE([]byte(ref)))
}

// definitions gathers what the input refers to, nearest first. A cycle ends where it comes back to one already there.
func (c *call) definitions() map[string]rawjson.Value {
	defs, room, cutShort := map[string]rawjson.Value{}, maxDefinitionBytes, 0
	for queue := c.refs; len(queue) > 0; queue = queue[1:] {
		switch d := c.definition(queue[0]); {
		case defs[d.name] != nil:
		case len(d.schema) > room:
			defs[d.name] = rawjson.Value("{}")
			cutShort++
		default:
			defs[d.name] = d.schema
			room -= len(d.schema)
			queue = append(slices.Clip(queue), d.refs...)
		}
	}
	if cutShort > 0 {
		c.note(c.subject,
			"%d deeply nested schemas of its input are left to the API to check, to keep the manifest small", cutShort)
	}
	return defs
}

func (c *call) definition(ref string) *definition {
	if c.converted[ref] == nil {
		source, _ := c.find(ref) // refer has found it
		looping := c.leadsBack(ref, slices.Concat(conjunctions, alternatives))
		own := &call{importer: c.importer, subject: "schema " + ref, looping: looping}
		if own.looping && c.leadsBack(ref, conjunctions) {
			own.note(own.subject, "it is not checked, since it is defined as itself")
			source = nil
		}
		converted := own.convert(source)
		c.converted[ref] = &definition{definitionName(ref), converted, own.refs}
	}
	return c.converted[ref]
}
