package schema

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/internal/rawjson"
)

func TestReferencesAreNeverFollowedOutside(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a schema was fetched") }))
	defer server.Close()
	file := filepath.Join(t.TempDir(), "schema.json")
	require.NoError(t, os.WriteFile(file, []byte("{}"), 0o600))
	for _, schema := range []string{`{"$ref":"` + server.URL + `"}`, `{"$schema":"` + server.URL + `"}`, `{"$ref":"file://` + file + `"}`, `{"$ref":"other.json"}`} {
		_, err := Compile(rawjson.Value(schema))
		require.ErrorContains(t, err, "never fetched")
	}
}

func TestCheck(t *testing.T) {
	for _, c := range []struct{ schema, value, problem string }{
		{`{"$defs":{"n":{"type":"integer"}},"items":{"$ref":"#/$defs/n"}}`, `[1,1.0,1.5]`, "[2]: must be of type integer, not number"},
		{`{"maximum":9007199254740992}`, `9007199254740993`, "maximum"},
		{`{"$schema":"http://json-schema.org/draft-04/schema#","maximum":5,"exclusiveMaximum":true}`, `5`, "exclusiveMaximum"},
		{`{"prefixItems":[{"type":"string"}]}`, `[1]`, "[0]: must be of type string"},
		{`{"properties":{"card":{"pattern":"^a"}}}`, `{"card":"4111"}`, "card: must match the pattern ^a"},
		{`true`, `{"a":{"b":1,"b":1}}`, "a.b: this key is repeated"},
	} {
		compiled, err := Compile(rawjson.Value(c.schema))
		require.NoError(t, err)
		require.ErrorContains(t, compiled.Check(rawjson.Value(c.value)), c.problem)
	}
}

var (
	schemaSeeds = []string{
		`{"type":"object","required":["a"],"additionalProperties":false,"properties":{"a":{"type":"string","minLength":1,"maxLength":2},"b":{"enum":[1,"x"]}}}`,
		`{"type":["integer","null"],"minimum":1,"maximum":100}`, `{"type":"number","maximum":0.1}`, `{"type":"string","pattern":"^x"}`,
		`{"type":"array","minItems":1,"maxItems":2,"items":{"type":"boolean"}}`, `{"properties":{"a":false}}`, `{"enum":[]}`, `{"not":{}}`, `{}`,
	}
	valueSeeds = []string{
		`{"a":"é"}`, `{"a":""}`, `{"a":"abc"}`, `{"a":"x","b":1}`, `{"a":"x","b":2}`, `{"a":"x","c":1}`, `{"a":"x","\u0061":"y"}`, `{}`,
		`1`, `0`, `101`, `1.5`, `1e1`, `0.1`, `0.10000000000000001`, `1e9999`, `null`, `"x"`, `"y"`, `[]`, `[true]`, `[1]`, `[true,true,true]`,
	}
)

func FuzzQuickNeverAcceptsWhatTheValidatorRefuses(f *testing.F) {
	for _, schema := range schemaSeeds {
		for _, value := range valueSeeds {
			f.Add([]byte(schema), []byte(value))
		}
	}
	f.Fuzz(func(t *testing.T, schemaText, valueText []byte) {
		schema, badSchema := rawjson.Parse(schemaText, rawjson.Strict)
		value, badValue := rawjson.Parse(valueText, rawjson.Lenient)
		if badSchema != nil || badValue != nil {
			return
		}
		if compiled, err := Compile(schema); err == nil && compiled.quick.accepts(value) {
			compiled.quick = nil
			require.Nil(t, compiled.Check(value))
		}
	})
}

func TestPlainInputIsCheckedWithoutAllocating(t *testing.T) {
	compiled, err := Compile(rawjson.Value(schemaSeeds[0]))
	require.NoError(t, err)
	value := rawjson.Value(`{"a":"é","b":"x"}`)
	require.Zero(t, testing.AllocsPerRun(10, func() { _ = compiled.Check(value) }))
}
