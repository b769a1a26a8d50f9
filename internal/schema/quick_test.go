package schema

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/internal/rawjson"
)

const draft7 = `"$schema":"http://json-schema.org/draft-07/schema#",`

func mustCompile(t testing.TB, schema string) *Schema {
	compiled, err := Compile(rawjson.Value(schema))
	require.NoError(t, err)
	return compiled
}

// agree fails unless the quick validator and the full one give the same answer, and returns it.
func agree(t *testing.T, compiled *Schema, schema string, value rawjson.Value) bool {
	problem := compiled.checkFully(value)
	for range 2 { // the second time, it guesses the order of members
		if end := compiled.quick().match(value, 0); end != endIf(len(value), problem == nil) {
			t.Fatalf("schema %s\nvalue %s\nthe match ends at %d, and the full validator says %v", schema, value, end, problem)
		}
	}
	return problem == nil
}

// generator writes schemas and values from few enough parts that they often meet.
type generator struct{ *rand.Rand }

var (
	someNumbers = strings.Fields(`0 -0 1 1.0 1e0 2 3 -1 1.5 0.1 0.3 0.10000000000000001 100 1E2 19.99 -2.50 999999999999999
		9007199254740992 9007199254740993 1.00000000000000000001 1e400 1e-400 0.0000000000001`)
	someTexts = strings.Fields(`"" "a" "\u0061" "b" "ab" "é" "a\"b" "😀😀" "2024-02-29" "2023-02-29" "2023-01-31T23:59:59Z" "a@b.c" "1.2.3.4"`)
	someNames = strings.Fields(`"a" "b" "c" "ab" "é" "a\"b"`)
	someTypes = strings.Fields(`"null" "boolean" "integer" "number" "string" "array" "object"`)
	// A capital letter stands for a part that is made anew.
	someKeywords = strings.Fields(`"type":T "type":T "type":[T,"null"] "nullable":true "enum":[V,V,V] "enum":[X,D,X] "const":V
		"enum":["a","b","c","d","e","f","g","h","é",null,true] "minimum":D "maximum":D "exclusiveMinimum":D "exclusiveMaximum":D
		"multipleOf":D "multipleOf":0.01 "minLength":C "maxLength":C "pattern":"^a" "pattern":"^.$" "pattern":"\\bb"
		"format":"date" "format":"date-time" "format":"email" "format":"ipv4" "format":"regex"
		"items":S "items":S "prefixItems":[S,S] "minItems":C "maxItems":C "uniqueItems":true "contains":S "minContains":C "maxContains":C
		"properties":{"a":S,"b":S} "properties":{N:S} "required":[N] "required":["a","b"] "additionalProperties":S
		"additionalProperties":false "patternProperties":{"^a":S,"b$":S} "propertyNames":S "minProperties":C "maxProperties":C
		"dependentRequired":{N:[N]} "dependentSchemas":{N:S} "dependencies":{"a":[N],"b":S}
		"unevaluatedProperties":false "unevaluatedProperties":S "unevaluatedItems":S
		"allOf":[S,S] "anyOf":[S,S] "oneOf":[S,S] "oneOf":[S,S,S] "not":S "if":S,"then":S "if":S,"then":S,"else":S
		"$ref":"#/definitions/x" "$ref":"#/definitions/y" "items":{"$ref":"#"} "additionalProperties":{"$ref":"#"} "$ref":"#"`)
	someDrafts = []string{
		"", "", "", draft7, draft7 + `"items":[S,S],"additionalItems":S,`, `"$schema":"https://json-schema.org/draft/2019-09/schema",`,
		`"$schema":"http://json-schema.org/draft-06/schema#",`, `"$schema":"http://json-schema.org/draft-04/schema#",`,
	}
)

func (g generator) pick(from []string) string { return from[g.IntN(len(from))] }

func (g generator) fill(template string, depth int) string {
	var out strings.Builder
	for i, r := range template {
		switch {
		case i == 0 || !strings.ContainsRune(":[{,", rune(template[i-1])):
			out.WriteRune(r)
		case r == 'S':
			out.WriteString(g.schema("", depth-1))
		case r == 'V':
			out.WriteString(g.value(g.IntN(8) / 7))
		default:
			parts := map[rune][]string{'T': someTypes, 'D': someNumbers, 'X': someTexts, 'N': someNames, 'C': {"0", "1", "2"}}[r]
			if parts == nil {
				parts = []string{string(r)}
			}
			out.WriteString(g.pick(parts))
		}
	}
	return out.String()
}

func (g generator) schema(opening string, depth int) string {
	if depth < 0 {
		return g.pick([]string{`true`, `{}`, `{}`, `false`, `{"type":` + g.pick(someTypes) + `}`})
	}
	text := "{" + opening
	for range 1 + g.IntN(3) {
		keyword := g.pick(someKeywords)
		if name, _, _ := strings.Cut(keyword, ":"); !strings.Contains(text, name) {
			text += keyword + ","
		}
	}
	return g.fill(strings.TrimSuffix(text, ",")+"}", depth)
}

func (g generator) value(depth int) string {
	var parts []string
	switch kind := g.IntN(3 + 4*min(depth, 1)); kind {
	case 0:
		return g.pick(someNumbers)
	case 1:
		return g.pick(someTexts)
	case 2:
		return g.pick([]string{"null", "true", "false", "null", "true", "false", "1e9999"})
	case 3, 4:
		for range g.IntN(4) {
			parts = append(parts, g.value(g.IntN(depth)))
		}
		return "[" + strings.Join(parts, g.pick([]string{",", " , "})) + "]"
	}
	for range g.IntN(4) {
		parts = append(parts, g.pick(append(someNames, `"\u0061"`))+g.pick([]string{":", ":", " : "})+g.value(g.IntN(depth)))
	}
	return "{" + strings.Join(parts, ",") + "}"
}

// tryGenerated checks values against the schema that a seed gives, and counts those that are valid and invalid.
func tryGenerated(t *testing.T, seed uint64) (valid, refused int) {
	g := generator{rand.New(rand.NewPCG(seed, 0))}
	schema := g.schema(g.pick(someDrafts)+`"definitions":{"x":S,"y":S},`, 1+g.IntN(2))
	compiled, err := Compile(rawjson.Value(schema))
	if err != nil {
		return 0, 0
	}
	for range 100 {
		if agree(t, compiled, schema, rawjson.Value(g.value(g.IntN(4)))) {
			valid++
		} else {
			refused++
		}
	}
	return valid, refused
}

func TestGeneratedSchemasAgreeWithTheFullValidator(t *testing.T) {
	var valid, refused int
	for seed := range uint64(500) {
		v, r := tryGenerated(t, seed)
		valid, refused = valid+v, refused+r
	}
	require.Greater(t, min(valid, refused), 10_000, "both answers are common")
}

func FuzzGeneratedSchemas(f *testing.F) {
	f.Add(uint64(0))
	f.Fuzz(func(t *testing.T, seed uint64) { tryGenerated(t, seed) })
}

// realCases have a schema, and a value that it takes without the full validator.
var realCases = [][2]string{
	{`{"type":"object","required":["a"],"additionalProperties":false,"properties":{"a":{"maxLength":2},"b":{"enum":[1,"x"]}}}`,
		`{"a":"é","b":"x"}`},
	{`{"$defs":{"tree":{"properties":{"kids":{"items":{"$ref":"#/$defs/tree"}},"n":{"type":"integer"}}}},"$ref":"#/$defs/tree"}`,
		`{"n":1.0,"kids":[{"n":90071992547409931,"kids":[]}]}`},
	{`{"items":{"oneOf":[{"properties":{"k":{"const":"a"}}},{"properties":{"k":{"const":"b"}},"not":{"required":["z"]}}]}}`,
		`[{"k":"a","z":1},{"k":"b"}]`},
	{`{"items":{"anyOf":[{"type":"string","pattern":"^\\p{L}+$","nullable":true},{"type":["integer","null"]}]},"uniqueItems":true}`,
		`["Zoë",null,3]`},
	{`{"items":{"minimum":-90,"exclusiveMaximum":90},"prefixItems":[{"multipleOf":0.01}],"contains":{"const":-90}}`,
		`[19.99,52.520008123456789,-90,1e-7]`},
	{`{"allOf":[{"properties":{"a":{}}},{"patternProperties":{"^x-":{"type":"string"}}}],"unevaluatedProperties":false}`,
		`{"a":1,"x-b":""}`},
	{`{"if":{"required":["a"]},"then":{"minProperties":2},"dependentRequired":{"a":["b"]},"propertyNames":{"maxLength":1}}`,
		`{"a":1,"b":[]}`},
	{`{` + draft7 + `"items":[{"format":"date-time"},{"format":"uuid"},{"format":"email"},{"format":"uri"},{"format":"date"}]}`,
		`["2026-01-31T23:59:59.123+01:00","123e4567-e89b-12d3-a456-426614174000","a.b@c.example","https://a.example/b?c=%20#d","2026-12-31"]`},
}

func TestRealSchemasAreCheckedWithoutAllocating(t *testing.T) {
	for _, c := range realCases {
		compiled, value := mustCompile(t, c[0]), rawjson.Value(c[1])
		require.True(t, agree(t, compiled, c[0], value), c[0])
		require.Zero(t, testing.AllocsPerRun(10, func() { _ = compiled.Check(value) }), c[0])
	}
}

func FuzzQuickAgreesWithTheFullValidator(f *testing.F) {
	for _, c := range realCases {
		f.Add(c[0], c[1])
	}
	f.Add(`{"uniqueItems":true}`, `[{"a":0,"b":[1]},{"b":[1.0],"\u0061":-0}]`)
	f.Add(`{"$dynamicAnchor":"n","type":"array","items":{"$dynamicRef":"#n"}}`, `[[],[1]]`)
	f.Add(`{"not":{"type":"string"}}`, `{"a":{"b":1,"b":1}}`)
	f.Fuzz(func(t *testing.T, schemaText, valueText string) {
		schema, badSchema := rawjson.Parse([]byte(schemaText), rawjson.Strict)
		value, badValue := rawjson.Parse([]byte(valueText), rawjson.Lenient)
		if badSchema != nil || badValue != nil {
			return
		}
		if compiled, err := Compile(schema); err == nil {
			agree(t, compiled, schemaText, value)
		}
	})
}

func TestWideObjects(t *testing.T) {
	var names, members []string
	for i := range 100 {
		names, members = append(names, fmt.Sprintf(`"p%d"`, i)), append(members, fmt.Sprintf(`"p%d":0`, i))
	}
	schema := `{"required":[` + strings.Join(names, ",") + `]}`
	compiled, most := mustCompile(t, schema), "{"+strings.Join(members[:99], ",")
	for ending, want := range map[string]bool{`,"p99":0}`: true, `}`: false, `,"p98":0}`: false, `,"p0":0}`: false} {
		require.Equal(t, want, agree(t, compiled, schema, rawjson.Value(most+ending)), ending)
	}
}

// Each example is changed at every place, to every character.
func TestUsualFormsAreValid(t *testing.T) {
	for format, examples := range map[string][]string{
		"date": {"2023-02-28", "2023-01-31", "2023-10-30", "0000-12-19"}, "time": {"23:59:59Z", "00:00:50.5+23:59"},
		"date-time": {"2023-03-29T19:59:59.25-01:00"}, "uuid": {"123e4567-e89b-12d3-a456-426614174000"},
		"ipv4": {"255.249.10.0"}, "hostname": {"a-b.c.example"}, "email": {"a.b+c@d-e.example"},
		"uri": {"https://a.example:80/b%20c?d=e#f"}, "uri-reference": {"http://a?b"}, "iri": {"http://a#b"}, "iri-reference": {"http://a/b"},
	} {
		rules := mustCompile(t, `{`+draft7+`"format":"`+format+`"}`).quick().text
		for _, example := range examples {
			require.True(t, rules.usual.Match([]byte(example)), example)
			for at := range len(example) {
				variants := []string{example[:at], example[:at] + example[at+1:], example[:at] + strings.Repeat("a", 70) + example[at:]}
				for c := range rune(128) {
					variants = append(variants, example[:at]+string(c)+example[at+1:])
				}
				for _, variant := range variants {
					require.Equal(t, rules.format.Validate(variant) == nil, rules.allow([]byte(variant)), "%s %q", format, variant)
				}
			}
		}
	}
}

func BenchmarkPage(b *testing.B) {
	const item = `"type":"object","required":["id","at","kind","amount"],"additionalProperties":false,"properties":{
		"id":{"type":"string","pattern":"^txn_[0-9a-f]{8}$"},"at":{"type":"string","format":"date-time"},"kind":{"enum":["debit","credit"]},
		"amount":{"type":"number","minimum":0},"settled":{"type":"boolean"},"note":{"type":["string","null"],"maxLength":200}}}`
	var items []string
	for i := range 100 {
		items = append(items, fmt.Sprintf(`{"id":"txn_%08d","at":"2026-01-02T15:04:05Z","kind":"debit","amount":%d.25,`+
			`"settled":true,"note":"Coffee and a sandwich at stall %d"}`, i*7919, i*37, i))
	}
	page := rawjson.Value("[" + strings.Join(items, ",") + "]")
	latest, asserting := mustCompile(b, "{"+item), mustCompile(b, "{"+draft7+item)
	whole := mustCompile(b, `{"items":{`+item+`}`)
	for name, check := range map[string]func(rawjson.Value) *rawjson.Error{
		"quick": latest.CheckElements, "quick with formats": asserting.CheckElements, "full": whole.checkFully,
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if problem := check(page); problem != nil {
					b.Fatal(problem)
				}
			}
		})
	}
}
