package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/cmd/caprun/server"
)

func TestTraceShowsWhereARequestEnded(t *testing.T) {
	w := start(t, acme, oneNode)
	ann := w.newUser("ann").trusted()
	phases := func(a *answer) string {
		trace := ann.get(a.executionPath()).expect(200)
		require.JSONEq(t, `["admit","resolve","execute","deliver"]`, trace.json("phases.#.name").Raw)
		require.Equal(t, a.header.Get("X-Aiffinity-Request-Id"), trace.text("request_id"))
		return fmt.Sprint(trace.text("state"), " ", trace.number("attempts"), " ", trace.json("phases.#.status").Value())
	}
	for _, ref := range []string{"acme/weather", "acme/rates", "acme/transactions"} {
		require.Equal(t, "succeeded 1 [ok ok ok ok]", phases(ann.execute(ref, "")))
	}
	require.Equal(t, "succeeded 1 [ok ok ok ok]", phases(ann.execute("acme/task", `{"confirmed":true}`)))
	require.Equal(t, "awaiting_confirmation 0 [ok pending pending pending]", phases(ann.execute("acme/task", "")))
	require.Equal(t, "failed 0 [failed skipped skipped skipped]", phases(ann.execute("acme/checked", "")))
	w.provider.on("checked", replying(200, `{"status":"ok","data":{}}`))
	require.Equal(t, "failed 1 [ok ok ok failed]", phases(ann.execute("acme/checked", lisbon)))
	w.provider.on("transactions", unavailable)
	failed := ann.execute("acme/transactions", "")
	require.Equal(t, "failed 4 [ok ok failed skipped]", phases(failed))

	w.restart()
	trace := ann.get(failed.executionPath()).expect(200)
	require.Equal(t, "UPSTREAM_UNAVAILABLE", trace.text("error.code"))
	require.JSONEq(t, `[503,503,503,503]`, trace.json("phases.2.attempts.#.status").Raw)
	require.Equal(t, 4, ann.get("/v1/executions").number("data.#"), "actions and failures are stored, and nothing else")

	w.platform.get(failed.executionPath()).expect(200)
	w.admin.get(failed.executionPath()).expect(200)
	w.newUser("bob").get(failed.executionPath()).expectError(404, "NOT_FOUND")
}

func TestExecutionsPageAndFilter(t *testing.T) {
	w := start(t, acme)
	ann, bob := w.newUser("ann"), w.newUser("bob")
	w.provider.on("weather", failing(404, "NOT_FOUND"))
	var made []string
	for i := range 25 { // stored and recent ones, mixed
		made = append(made, ann.execute([]string{"acme/weather", "acme/transactions", "acme/transactions"}[i%3],
			"").header.Get("X-Execution-Id"))
	}
	bob.execute("acme/transactions", "").expect(200)

	var listed []string
	for after, more := "", true; more; more = after != "" {
		page := ann.get("/v1/executions?limit=4&after=" + after).expect(200)
		for _, id := range page.json("data.#.id").Array() {
			listed = append(listed, id.Str)
		}
		after = page.text("next")
	}
	slices.Reverse(listed)
	require.Equal(t, made, listed)

	_, stranger := w.newPlatform()
	require.Equal(t, 9, ann.get("/v1/executions?state=failed").number("data.#"))
	require.Equal(t, 17, w.platform.get("/v1/executions?mode=history&app_id=acme").number("data.#"))
	require.Equal(t, 1, w.platform.get("/v1/executions?end_user_id="+bob.id).number("data.#"))
	require.Equal(t, 1, bob.get("/v1/executions?end_user_id="+ann.id).number("data.#"))
	require.Zero(t, stranger.get("/v1/executions?end_user_id="+ann.id).expect(200).number("data.#"))
	ann.get("/v1/executions?state=done").expectError(400, "INVALID_PARAMS", "state")
}

func TestOldRecordsAreSwept(t *testing.T) {
	w := start(t, acme, fakeClock, with(func(o *server.Options) {
		o.ExecutionRetention, o.ConfirmationRetention, o.IdempotencyRetention = 2*time.Hour, time.Hour, 48*time.Hour
	}))
	ann := w.newUser("ann").trusted()
	w.provider.on("weather", failing(404, "NOT_FOUND"))
	failure, plain := ann.execute("acme/weather", ""), ann.execute("acme/task", `{"confirmed":true}`)
	keyed, denied := ann.execute("acme/task", `{"confirmed":true}`, "Idempotency-Key", "k"), ann.execute("acme/task", "")
	ann.post(decisionPath(denied, "deny"), "").expect(200)
	began := w.clock.Now()
	sweptAfter := func(a *answer) time.Duration {
		w.advanceUntil("it is swept", 10*time.Minute, func() bool { return ann.get(a.executionPath()).status == 404 })
		return w.clock.Since(began)
	}
	require.GreaterOrEqual(t, sweptAfter(denied), time.Hour)
	require.GreaterOrEqual(t, sweptAfter(plain), 2*time.Hour)
	require.GreaterOrEqual(t, sweptAfter(failure), 2*time.Hour)

	require.Equal(t, keyed.body, ann.execute("acme/task", `{"confirmed":true}`, "Idempotency-Key", "k").body)
	require.GreaterOrEqual(t, sweptAfter(keyed), 48*time.Hour)
	require.Equal(t, 3, ann.execute("acme/task", `{"confirmed":true}`, "Idempotency-Key", "k").number("result.call"))
	require.Equal(t, 1, w.admin.get("/v1/executions").number("data.#"))
}
