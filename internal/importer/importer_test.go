package importer

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

const preamble = `
openapi: 3.0.3
servers: [{url: /relative}, {url: "https://{host}/v1/", variables: {host: {default: api.example}}}]
components:
  securitySchemes:
    key: {type: apiKey, in: header, name: x-api-key}
    param: {type: apiKey, in: query, name: k}
    token: {type: http, scheme: bearer}
    login: {type: http, scheme: basic}
    oauth: {type: oauth2}
    digest: {type: http, scheme: digest}
  schemas:
    Node: {type: object, properties: {next: {$ref: "#/components/schemas/Node"}}}
    Pet: {oneOf: [{$ref: "#/components/schemas/Cat"}]}
    Cat: {allOf: [{$ref: "#/components/schemas/Pet"}]}
`

// imported imports the paths, and reads the manifest as apply would. Each variable's value is its name in <>.
func imported(t *testing.T, paths string) (apps []manifest.App, notes string) {
	result, err := Import([]byte(preamble+"paths: {"+paths+"}"), "store", "")
	require.NoError(t, err, paths)
	file, err := manifest.Parse(result.YAML, func(name string) (string, bool) {
		require.Contains(t, result.Variables, name)
		return "<" + name + ">", true
	})
	require.NoError(t, err, paths)
	_, err = new(manifest.Set).With(&file.Manifest)
	require.NoError(t, err, paths)
	for _, note := range result.Notes {
		require.Contains(t, string(result.YAML), "# - "+note)
	}
	return file.Apps, strings.Join(result.Notes, "\n")
}

func onlyCall(t *testing.T, paths string) (call manifest.Capability, notes string) {
	apps, notes := imported(t, paths)
	require.Len(t, apps[0].Capabilities, 1, notes)
	return apps[0].Capabilities[0], notes
}

func TestEachOperationBecomesACall(t *testing.T) {
	apps, notes := imported(t, `
  "/pets/{id}": {get: {summary: "Costs ${HOME}"}, delete: {operationId: drop-pet}},
  /pets: {put: {operationId: drop.pet, summary: Replace., description: All of them.}}`)
	require.Empty(t, notes)
	type row struct {
		name, method, url, description string
		idempotent, confirm            bool
	}
	var rows []row
	for _, c := range apps[0].Capabilities {
		rows = append(rows, row{c.Name, c.Method, c.URL, c.Description, c.Idempotent, c.Confirm})
	}
	require.Equal(t, []row{
		{"get_pets_id", "GET", "https://api.example/v1/pets/{id}", "Costs ${HOME}", true, false},
		{"drop_pet", "DELETE", "https://api.example/v1/pets/{id}", "", false, true},
		{"drop_pet_2", "PUT", "https://api.example/v1/pets", "Replace. All of them.", false, true},
	}, rows)
}

func TestAParameterIsPlacedOrLeftOut(t *testing.T) {
	for parameter, want := range map[string]struct{ place, note string }{
		"name: f, in: query":                                  {place: "query"},
		"name: f, in: query, explode: false":                  {place: "queryJoined"},
		"name: f, in: query, style: deepObject":               {place: "queryBrackets"},
		"name: f, in: query, schema: {type: object}":          {place: "queryFields"},
		"name: f, in: query, content: {application/json: {}}": {place: "queryJson"},
		"name: f, in: header":                                 {place: "header"},
		"name: f, in: cookie":                                 {note: "cookie"},
		"name: f, in: query, style: pipeDelimited":            {note: "pipeDelimited"},
		"name: f, in: header, schema: {type: object}":         {note: "object"},
		"name: content-length, in: header":                    {note: "Content-Length"},
	} {
		call, notes := onlyCall(t, "/x: {get: {parameters: [{"+parameter+"}]}}")
		require.Equal(t, want.place, call.Parameters["f"], parameter)
		require.Equal(t, want.place != "", rawjson.Member(call.InputSchema, "properties") != nil, parameter)
		require.Equal(t, want.note == "", notes == "", parameter)
		require.Contains(t, notes, want.note, parameter)
	}
}

func TestABodyIsMoreFieldsOrOneField(t *testing.T) {
	const object = "{schema: {type: object, properties: {a: {}}}}"
	for content, want := range map[string]struct{ field, format, properties string }{
		"application/json: " + object:                          {"", "", `{"id":{},"a":{}}`},
		"text/xml: {}, application/hal+json: " + object:        {"", "application/hal+json", `{"id":{},"a":{}}`},
		"application/x-www-form-urlencoded: " + object:         {"", "form", `{"id":{},"a":{}}`},
		"application/json: {schema: {type: array}}":            {"body", "", `{"id":{},"body":{"type":"array"}}`},
		"application/json: {schema: {properties: {id: true}}}": {"body", "", `{"id":{},"body":{"properties":{"id":true}}}`},
		"": {"", "none", `{"id":{}}`},
	} {
		call, _ := onlyCall(t, `"/x/{id}": {post: {requestBody: {content: {`+content+`}}}}`)
		require.Equal(t, want.field, call.BodyField, content)
		require.Equal(t, want.format, call.BodyFormat, content)
		require.JSONEq(t, want.properties, string(rawjson.Member(call.InputSchema, "properties")), content)
	}
}

func TestSchemasCheckWhatTheAPIWould(t *testing.T) {
	for _, c := range []struct{ schema, accepts, refuses, note string }{
		{"type: string, nullable: true", `null`, `1`, ""},
		{"enum: [a], nullable: true", `null`, `"b"`, ""},
		{"minimum: 1, exclusiveMinimum: true", `2`, `1`, ""},
		{"maximum: 9007199254740992", `9007199254740992`, `9007199254740993`, ""},
		{"oneOf: [{type: number}, {type: integer}]", `1`, `"a"`, ""},
		{"required: [id, a], properties: {id: {readOnly: true}}", `{"a":1}`, `{"id":1}`, ""},
		{`$ref: "#/components/schemas/Node"`, `{"next":{"next":{}}}`, `{"next":{"next":1}}`, ""},
		{`type: object, $ref: "#/components/schemas/Pet"`, `{}`, `1`, "lead back"},
		{`type: string, pattern: "^(?!a)"`, `"a"`, `1`, "pattern"},
		{`type: string, $ref: "other.yaml#/A"`, `"a"`, `1`, "other.yaml"},
		{`type: string, $ref: "#/nowhere"`, `"a"`, `1`, "leads nowhere"},
	} {
		apps, notes := imported(t, "/x: {get: {parameters: [{name: f, in: query, schema: {"+c.schema+"}}]}}")
		require.Equal(t, c.note == "", notes == "", c.schema)
		require.Contains(t, notes, c.note, c.schema)
		set, err := new(manifest.Set).With(&manifest.Manifest{Apps: apps})
		require.NoError(t, err)
		input := set.Target("store/get_x").Input
		require.Nil(t, input.Check(rawjson.Value(`{"f":`+c.accepts+`}`)), c.schema)
		require.NotNil(t, input.Check(rawjson.Value(`{"f":`+c.refuses+`}`)), c.schema)
	}
}

func TestCredentialsBecomeVariablesOfTheApp(t *testing.T) {
	type values = map[string]string
	for operation, want := range map[string]struct{ headers, query values }{
		"security: [{token: []}]":                     {headers: values{"Authorization": "Bearer <STORE_TOKEN>"}},
		"security: [{login: []}]":                     {headers: values{"Authorization": "Basic <STORE_LOGIN>"}},
		"security: [{digest: []}, {oauth: []}]":       {headers: values{"Authorization": "Bearer <STORE_OAUTH>"}},
		"security: [{key: [], param: []}]":            {values{"X-Api-Key": "<STORE_KEY>"}, values{"k": "<STORE_PARAM>"}},
		"security: [{digest: []}, {}]":                {},
		"parameters: [{name: X-API-KEY, in: header}]": {headers: values{"X-Api-Key": "<STORE_KEY>"}},
	} {
		apps, _ := imported(t, "/x: {get: {"+operation+"}}")
		require.Equal(t, want.headers, apps[0].Headers, operation)
		require.Equal(t, want.query, apps[0].Query, operation)
		require.Empty(t, apps[0].Capabilities[0].Parameters, operation)
	}
}

func TestAnotherHostOrCredentialGetsAnotherApp(t *testing.T) {
	apps, _ := imported(t, `
  /a: {get: {security: [{token: []}]}}, /b: {get: {security: [{login: []}]}},
  /c: {get: {servers: [{url: "https://other.example"}]}}, /d: {get: {security: [{login: []}, {token: []}]}}`)
	got := map[string][]string{}
	for _, app := range apps {
		for _, call := range app.Capabilities {
			got[app.ID] = append(got[app.ID], call.Name)
		}
	}
	require.Equal(t, map[string][]string{"store": {"get_a", "get_d"}, "store-2": {"get_b"}, "store-3": {"get_c"}}, got)
	require.Empty(t, apps[2].Headers, "no credential goes to another host")
}

func TestAnOperationThatCannotBeSentIsLeftOutWithItsReason(t *testing.T) {
	for operation, reason := range map[string]string{
		"head: {}": "HEAD",
		"post: {requestBody: {content: {multipart/form-data: {}}}}":  "multipart/form-data",
		"get: {security: [{digest: []}]}":                            "digest",
		"get: {security: [{undeclared: []}]}":                        "not declared",
		"get: {parameters: [{name: f, in: cookie, required: true}]}": "required parameter f",
		"get: {parameters: 1}":                                       "parameters",
	} {
		call, notes := onlyCall(t, "/x: {"+operation+"}, /y: {get: {}}")
		require.Equal(t, "get_y", call.Name)
		require.Regexp(t, "/x: left out: .*"+reason, notes)
	}
}

func TestBaseURLReplacesTheServers(t *testing.T) {
	result, err := Import([]byte(preamble+"paths: {/x: {get: {}}}"), "store", "https://test.example/v2/")
	require.NoError(t, err)
	require.Contains(t, string(result.YAML), "https://test.example/v2/x")
}

func TestWhatCannotBeImportedAtAll(t *testing.T) {
	const serverless = "{openapi: 3.1.0, paths: {/x: {get: {}}}}"
	for _, c := range []struct{ text, app, baseURL, want string }{
		{`swagger: "2.0"`, "store", "", "Swagger 2.0"},
		{"openapi: 4.0.0", "store", "", "not OpenAPI 3.0 or 3.1"},
		{"[1]", "store", "", "not an OpenAPI description"},
		{"openapi: 3.1.0", "store", "", "no operations"},
		{serverless, "store", "", "give one with --base-url"},
		{serverless, "store", "api.example", "--base-url must"},
		{serverless, "my store", "", "--app must"},
	} {
		_, err := Import([]byte(c.text), c.app, c.baseURL)
		require.ErrorContains(t, err, c.want)
	}
}
