package e2e

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	milk          = `{"input":{"title":"Buy milk","amount":-42.50}}`
	confirmedMilk = `{"input":{"title":"Buy milk","amount":-42.50},"confirmed":true}`
)

func decisionPath(requested *answer, decision string) string {
	return "/v1/confirmations/" + requested.text("confirmation.id") + "/" + decision
}

func (c client) awaitState(a *answer, state string) *answer {
	c.w.t.Helper()
	c.w.eventually("the execution is "+state, func() bool { return c.get(a.executionPath()).text("state") == state })
	return c.get(a.executionPath())
}

func TestActionRunsOnlyOnceApproved(t *testing.T) {
	w := start(t, acme)
	ann := w.newUser("ann")
	requested := ann.execute("acme/task", milk).expect(202)
	require.Equal(t, "confirmation_required", requested.text("status"))
	require.Equal(t, requested.header.Get("X-Execution-Id"), requested.text("execution_id"))
	require.WithinDuration(t, time.Now().Add(15*time.Minute), requested.json("confirmation.expires_at").Time(), patience)

	approve := decisionPath(requested, "approve")
	_, stranger := w.newPlatform()
	ann.post(approve, "").expectError(403, "PERMISSION_DENIED", "confirm")
	ann.post(decisionPath(requested, "deny"), "").expect(403)
	ann.execute("acme/task", confirmedMilk).expectError(403, "PERMISSION_DENIED", "confirm")
	w.newUser("bob").trusted().post(approve, "").expectError(404, "NOT_FOUND")
	stranger.post(approve, "").expectError(404, "NOT_FOUND")
	annsUI := ann.withScopes(`["confirm"]`)
	annsUI.execute("acme/task", confirmedMilk).expectError(403, "PERMISSION_DENIED", "inference")
	require.Zero(t, w.provider.count("task"))

	shown := annsUI.get("/v1/confirmations").expect(200)
	require.Equal(t, 1, shown.number("total"))
	require.Equal(t, 1, w.platform.get("/v1/confirmations").number("total"))
	require.Zero(t, stranger.get("/v1/confirmations").number("total"))

	done := annsUI.post(approve, `{"input":{"title":"Something else"}}`).expect(200)
	require.Equal(t, "done", done.text("message"))
	ran := w.provider.last("task")
	require.Equal(t, `{"title":"Buy milk","amount":-42.50}`, ran.json("input").Raw)
	require.Equal(t, shown.json("data.0.input").Raw, ran.json("input").Raw)
	require.Equal(t, requested.text("confirmation.id"), ran.json("context.confirmationId").Str)
	require.Zero(t, annsUI.get("/v1/confirmations").number("total"))
	require.JSONEq(t, string(done.body), ann.get(requested.executionPath()).json("response").Raw)
}

func TestManyApprovalsHaveOneOutcome(t *testing.T) {
	w := start(t, acme)
	requested := w.newUser("ann").execute("acme/task", milk)
	answers := atOnce(20, func(int) *answer { return w.platform.post(decisionPath(requested, "approve"), "") })
	for _, a := range append(answers, w.platform.post(decisionPath(requested, "approve"), "")) {
		require.Equal(t, 1, a.expect(200).number("result.call"))
	}
	w.platform.post(decisionPath(requested, "deny"), "").expectError(409, "CONFLICT", "approved")
	require.Equal(t, 1, w.provider.count("task"))
}

func TestApprovingAndDenyingAtOnceHasOneOutcome(t *testing.T) {
	w := start(t, acme)
	ann, approved := w.newUser("ann"), 0
	for range 40 {
		requested := ann.execute("acme/task", milk)
		answers := atOnce(2, func(i int) *answer {
			return w.platform.post(decisionPath(requested, []string{"approve", "deny"}[i]), "")
		})
		require.Equal(t, map[int]int{200: 1, 409: 1}, countStatuses(answers))
		state := "denied"
		if answers[0].status == 200 {
			state, approved = "succeeded", approved+1
		}
		require.Equal(t, state, ann.get(requested.executionPath()).text("state"))
	}
	require.Equal(t, approved, w.provider.count("task"))
}

func TestDeniedAndExpiredActionsNeverRun(t *testing.T) {
	w := start(t, acme, fakeClock, oneNode)
	ann := w.newUser("ann")
	denied, forgotten := ann.execute("acme/task", milk, "Idempotency-Key", "k"), ann.execute("acme/task", milk)
	for range 2 {
		require.Equal(t, "denied", w.platform.post(decisionPath(denied, "deny"), "").expect(200).text("status"))
	}
	w.platform.post(decisionPath(denied, "approve"), "").expectError(409, "CONFLICT", "denied")
	ann.execute("acme/task", milk, "Idempotency-Key", "k").expectError(403, "PERMISSION_DENIED", "denied")

	w.restart()
	w.clock.Advance(15*time.Minute - time.Second)
	require.Equal(t, 1, ann.get("/v1/confirmations").number("total"))
	w.clock.Advance(time.Second)
	w.platform.post(decisionPath(forgotten, "approve"), "").expectError(409, "CONFLICT", "expired")
	ann.awaitState(forgotten, "expired")
	require.Zero(t, ann.get("/v1/confirmations").number("total"))
	require.Zero(t, w.provider.count("task"))
}

func TestOneKeyMakesOneExecution(t *testing.T) {
	w := start(t, acmeWith("tier: pro", "tier: free"), asProcess(), oneNode)
	ann := w.newUser("ann").trusted()
	release := w.provider.hold("task", (*call).echo)
	waiting := inBackground(func() []*answer {
		return atOnce(30, func(int) *answer { return ann.execute("acme/task", confirmedMilk, "Idempotency-Key", "k") })
	})
	w.eventually("all are waiting", func() bool { return w.metric("caprun_in_flight") == 30 })
	release()
	answers, replays := waiting(), 0
	w.crash()
	reordered := `{"confirmed":true, "input":{"amount":-42.50, "title":"Buy milk"}}`
	for _, a := range append(answers, ann.execute("acme/task", reordered, "X-Aiffinity-Idempotency-Key", "k")) {
		require.Equal(t, answers[0].body, a.expect(200).body)
		require.Equal(t, answers[0].executionPath(), a.executionPath())
		if a.header.Get("Idempotent-Replayed") == "true" {
			replays++
		}
	}
	require.Equal(t, 30, replays)
	ann.execute("acme/task", `{"input":{"title":"Buy eggs"},"confirmed":true}`, "Idempotency-Key", "k").
		expectError(409, "CONFLICT", "different request")
	require.Equal(t, 1, w.provider.count("task"))

	bob := w.newUser("bob").trusted()
	require.Equal(t, bob.id, bob.execute("acme/task", confirmedMilk, "Idempotency-Key", "k").expect(200).text("result.user"))
	calls := w.provider.received("task")
	require.NotEqual(t, calls[0].header("X-Aiffinity-Idempotency-Key"), calls[1].header("X-Aiffinity-Idempotency-Key"))
}

func TestKeyFollowsItsConfirmation(t *testing.T) {
	w := start(t, acme, asProcess())
	ann := w.newUser("ann")
	request := func(int) *answer { return ann.execute("acme/task", milk, "Idempotency-Key", "k") }
	answers := atOnce(20, request)
	w.crash()
	for _, a := range append(answers, request(0)) {
		require.Equal(t, answers[0].text("confirmation.id"), a.expect(202).text("confirmation.id"))
	}
	done := ann.trusted().execute("acme/task", confirmedMilk, "Idempotency-Key", "k").expect(200)
	require.Equal(t, answers[0].executionPath(), done.executionPath())
	require.Equal(t, done.body, request(0).expect(200).body)
	require.Equal(t, 1, w.provider.count("task"))
}

func TestRefusedRequestLeavesItsKeyUnused(t *testing.T) {
	w := start(t, "tiers: {tiny: {actionPerMin: 1}}"+acmeWith("tier: pro", "tier: tiny", "mode: action",
		"mode: action, inputSchema: {required: [title]}"), fakeClock)
	ann := w.newUser("ann").trusted()
	ann.execute("acme/task", `{"confirmed":true}`, "Idempotency-Key", "k").expectError(400, "INVALID_PARAMS", "input.title")
	ann.execute("acme/task", confirmedMilk, "Idempotency-Key", "first").expect(200)
	ann.execute("acme/task", confirmedMilk, "Idempotency-Key", "k").expect(429)
	ann.execute("acme/task", confirmedMilk, "Idempotency-Key", "first").expect(200)
	w.clock.Advance(time.Minute)
	require.Empty(t, ann.execute("acme/task", `{"input":{"title":"x"},"confirmed":true}`, "Idempotency-Key", "k").
		expect(200).header.Get("Idempotent-Replayed"))
}

func TestWaitingRetryFinishesAfterKill(t *testing.T) {
	w := start(t, acme, asProcess(), oneNode)
	ann := w.newUser("ann").trusted()
	w.provider.on("task", atFirst(1, failing(503, "UPSTREAM_UNAVAILABLE", `"retryAfter":2`)))
	pending := ann.execute("acme/task", confirmedMilk, "Prefer", "wait=1").expect(202)
	require.Equal(t, "pending", pending.text("status"))
	w.eventually("the retry is stored", func() bool { return ann.get(pending.executionPath()).text("next_attempt_at") != "" })
	w.crash()
	w.eventually("the retry comes unasked", w.provider.reaches("task", 2))

	calls := w.provider.received("task")
	require.GreaterOrEqual(t, calls[1].at.Sub(calls[0].at), 2*time.Second)
	require.Equal(t, calls[0].header("X-Aiffinity-Idempotency-Key"), calls[1].header("X-Aiffinity-Idempotency-Key"))
	require.Equal(t, 2, ann.awaitState(pending, "succeeded").number("response.result.call"))
}

func TestAttemptsCutOffByKillsStillCount(t *testing.T) {
	w := start(t, acme, asProcess(), oneNode)
	ann := w.newUser("ann").trusted()
	w.provider.on("task", (*call).hang)
	pending := ann.execute("acme/task", confirmedMilk, "Prefer", "wait=0").expect(202)
	for attempt := 1; attempt <= 4; attempt++ {
		w.eventually(fmt.Sprint("attempt ", attempt), w.provider.reaches("task", attempt))
		w.crash()
	}
	require.Contains(t, ann.awaitState(pending, "failed").text("error.message"), "may or may not have acted")
	require.Equal(t, 4, w.provider.count("task"))
}

func TestHangingUpCancelsNothing(t *testing.T) {
	w := start(t, acme)
	ann := w.newUser("ann").trusted()
	release := w.provider.hold("task", atFirst(1, unavailable))
	ctx, hangUp := context.WithCancel(t.Context())
	gone := inBackground(func() *answer {
		return send(t, httpClient, ann.request("POST", capabilityPath("acme/task")+"/execute", confirmedMilk).WithContext(ctx))
	})
	w.eventually("the provider is asked", w.provider.reaches("task", 1))
	hangUp()
	require.Error(t, gone().err)
	release()
	w.eventually("it succeeds", func() bool { return ann.get("/v1/executions").text("data.0.state") == "succeeded" })
}

func TestActionOfARemovedAppFails(t *testing.T) {
	w := start(t, acme)
	ann := w.newUser("ann")
	first, second := ann.execute("acme/task", milk), ann.execute("acme/task", milk)
	ann.delete("/v1/installs/acme").expect(204)
	w.platform.post(decisionPath(first, "approve"), "").expectError(404, "NOT_FOUND", "no longer installed")
	w.admin.delete("/v1/admin/apps/acme").expect(204)
	w.platform.post(decisionPath(second, "approve"), "").expectError(404, "NOT_FOUND", "no longer declared")
	require.Zero(t, w.provider.count("task"))
}
