package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"
)

var syncCursor = capabilityPath("acme/transactions") + "/cursors/sync"

func TestHistoryPassesThroughUncached(t *testing.T) {
	w := start(t, acme)
	ann := w.newUser("ann")
	const page = `{"status":"ok","items":[{"id":9007199254740993,"amount":-42.50}],"cursor":{"next":"a/b+c=","hasMore":true},"totalCount":1847}`
	w.provider.on("transactions", replying(200, page))
	const params = `{"limit":20,"cursor":"x\"y","direction":"forward","account":1.50}`
	for range 2 {
		require.Equal(t, page, string(ann.execute("acme/transactions", `{"params":`+params+`}`).expect(200).body))
	}
	require.Equal(t, 2, w.provider.count("transactions"))
	require.Equal(t, params, w.provider.last("transactions").json("params").Raw)
}

func TestPagingParamsAreChecked(t *testing.T) {
	w := start(t, acmeWith("mode: history",
		"mode: history, inputSchema: {additionalProperties: false, properties: {limit: {maximum: 10}}}"))
	ann := w.newUser("ann")
	ann.execute("acme/transactions", `{"params":{"limit":10,"cursor":"c","direction":"backward"}}`).expect(200)
	ann.execute("acme/transactions", `{"params":{"cursor":null}}`).expect(200)
	for body, field := range map[string]string{
		`{"params":{"limit":0}}`:                 "params.limit",
		`{"params":{"limit":"5"}}`:               "params.limit",
		`{"params":{"limit":11}}`:                "params.limit",
		`{"params":{"cursor":7}}`:                "params.cursor",
		`{"params":{"cursor":"a","cursor":"b"}}`: "params.cursor",
		`{"params":{"direction":"up"}}`:          "params.direction",
		`{"params":{"other":1}}`:                 "params.other",
		`{"params":{"other":1},"consumer":"a"}`:  "params.other",
		`{"params":{},"cursor":"c"}`:             "cursor",
		`{"consumer":""}`:                        "consumer",
		`{"consumer":5}`:                         "consumer",
	} {
		require.Equal(t, field, ann.execute("acme/transactions", body).
			expectError(400, "INVALID_PARAMS", field).text("error.details.field"))
	}
	require.Equal(t, 2, w.provider.count("transactions"))
}

func TestConsumerNeverSkipsAPage(t *testing.T) {
	w := start(t, acme)
	ann, bob := w.newUser("ann"), w.newUser("bob")
	resume := func(u user, consumer string) string {
		return u.execute("acme/transactions", `{"params":{"limit":2},"consumer":"`+consumer+`"}`).expect(200).json("items.0.asked").Raw
	}
	require.JSONEq(t, `{"limit":2}`, resume(ann, "sync"))
	ann.get(syncCursor).expectError(404, "NOT_FOUND")

	ann.execute("acme/transactions", `{"params":{"cursor":"page 2"},"consumer":"sync"}`).expect(200)
	for range 2 { // the cursor that came back is not saved: its page may never have arrived
		require.JSONEq(t, `{"limit":2,"cursor":"page 2"}`, resume(ann, "sync"))
	}
	require.JSONEq(t, `{"limit":2}`, resume(ann, "other"))
	require.JSONEq(t, `{"limit":2}`, resume(bob, "sync"))

	ann.put(syncCursor, `{"cursor":"rewound"}`).expect(200)
	require.JSONEq(t, `{"limit":2,"cursor":"rewound"}`, resume(ann, "sync"))
	ann.put(syncCursor, `{}`).expectError(400, "INVALID_PARAMS", "cursor")
	ann.delete(syncCursor).expect(204)
	require.JSONEq(t, `{"limit":2}`, resume(ann, "sync"))

	ann.execute("acme/transactions", `{"params":{"cursor":"c"},"consumer":"a/b ü"}`).expect(200)
	require.Equal(t, "c", ann.get(capabilityPath("acme/transactions")+"/cursors/a%2Fb%20%C3%BC").expect(200).text("cursor"))
	ann.get(capabilityPath("acme/weather")+"/cursors/sync").expectError(400, "INVALID_PARAMS", "only history")
}

func TestCursorSurvivesKill(t *testing.T) {
	w := start(t, acme, asProcess(), oneNode)
	ann := w.newUser("ann")
	ann.put(syncCursor, `{"cursor":"first"}`).expect(200)
	w.crash()
	require.Equal(t, "first", ann.get(syncCursor).expect(200).text("cursor"))

	w.provider.on("transactions", (*call).hang)
	cutOff := inBackground(func() *answer {
		return ann.execute("acme/transactions", `{"params":{"cursor":"second"},"consumer":"sync"}`)
	})
	w.eventually("the provider is asked", w.provider.reaches("transactions", 1))
	w.kill()
	require.Error(t, cutOff().err)
	w.launch()
	w.provider.on("transactions", nil)
	require.Equal(t, "second", ann.execute("acme/transactions", `{"consumer":"sync"}`).expect(200).text("items.0.asked.cursor"))
}
