package e2e

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

func toolCall(name, arguments string) string {
	return `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + name + `","arguments":` + arguments + `}}`
}

func TestMCPParsesAsTheOtherDoorsDo(t *testing.T) {
	w := start(t, shop)
	ann := w.newUser("ann")
	task := func(value string) string {
		return toolCall("capability_run", `{"capability":"task","input":{"a":`+value+`}}`)
	}
	for body, code := range map[string]int{
		task("\"\xff\""): -32700, task(`"\ud83d"`): -32700, "[" + task("\"\xed\xa0\x80\"") + "]": -32700,
		task(strings.Repeat("[", 200) + strings.Repeat("]", 200)): -32700,
		``: -32700, `{"jsonrpc":`: -32700, task(`1`) + "x": -32700,
		`{}`: -32600, `[]`: -32600, `[1]`: -32600, `"ping"`: -32600, `{"jsonrpc":"1.0","id":1,"method":"ping"}`: -32600,
		`{"jsonrpc":"2.0","id":1,"method":"ping","method":"tools/list"}`:   -32600,
		toolCall("capability_run", `{},"arguments":{"capability":"task"}`): -32600,
	} {
		a := ann.post("/mcp", body).expect(400)
		require.Equal(t, code, a.number("error.code"), "%q got %s", body, a.body)
		require.Equal(t, `["2.0",null]`, a.json("[jsonrpc,id]").Raw)
	}
	require.Zero(t, w.platform.get("/v1/confirmations").number("total"))
	search := ann.post("/mcp", toolCall("capability_search", `{"query":"a","query":"b"}`)).expect(200)
	require.Contains(t, search.text("result.structuredContent.error.message"), "repeated")
	ann.post("/mcp", "\ufeff"+task(`"é"`)).expect(200)
	require.Equal(t, "é", w.platform.get("/v1/confirmations").text("data.0.input.a"))
}

func TestEveryDoorRefusesInvalidUTF8(t *testing.T) {
	w := start(t, live)
	ann, acme, anyone := w.installedAnn(), w.signIn("acme"), client{w: w}
	const signIn = "grant_type=client_credentials&client_id=acme&client_secret=sign-in"
	for _, a := range []*answer{
		ann.subscribe(alerts + "?room=%FF").answer,
		ann.subscribe(alerts + "?%FF=1").answer,
		ann.subscribe(streamPath("acme/weather") + "?params=%7B%22a%22:%22%FF%22%7D").answer,
		ann.get("/v1/executions?app_id=%C3"),
		ann.get("/v1/installs/%FF"),
		anyone.get("/v1/oauth/callback?state=s&error=%FF"),
		ann.execute("acme/task", milk, "Idempotency-Key", "\xff"),
		w.admin.post(w.platformPath("/wallet/topup"), `{"amount":1}`, "Idempotency-Key", "\xff"),
		ann.put("/v1/installs/acme", "{\"credentials\":{\"access_token\":\"\xff\"}}"),
		w.platform.post(w.platformPath("/end-users"), "{\"external_id\":\"x\",\"metadata\":{\"a\":\"\xff\"}}"),
		anyone.post("/v1/providers/auth/token", signIn+"%FF"),
		acme.push(w.webhook("anything", ann.id, "{\"a\":\"\xff\"}")),
		w.apply("apps: [{id: a, name: \"\xff\"}]"),
	} {
		require.True(t, utf8.Valid(a.expectError(400, "INVALID_PARAMS", "UTF-8").body))
	}
	anyone.post("/v1/providers/auth/token", signIn+"&client_id=other").expectError(400, "INVALID_PARAMS", "client_id", "repeated")
	anyone.post("/v1/providers/auth/token", "\ufeff"+signIn).expect(200)
	acme.push(w.webhook("anything", ann.id, `{},"userId":"usr_other"`)).expectError(400, "INVALID_PARAMS", "userId", "repeated")
	require.Zero(t, w.provider.count("alerts"))
}

func TestStoredInvalidUTF8SpoilsNoList(t *testing.T) {
	w := start(t, shop)
	ann := w.newUser("ann").trusted()
	w.provider.on("task", replying(200, "{\"status\":\"ok\",\"result\":\"caf\xe9\"}"))
	done := ann.execute("shop/task", `{"confirmed":true}`).expect(200)
	for _, a := range []*answer{
		ann.get(done.executionPath()), ann.do("GET", "/v1/events", "", "Accept", "application/json"),
		ann.post("/mcp", toolCall("capability_run", `{"capability":"task","confirmed":true}`)),
	} {
		require.True(t, utf8.Valid(a.expect(200).body), "%q", a.body)
		require.Contains(t, string(a.body), "caf\ufffd")
	}
}
