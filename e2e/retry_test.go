package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestEachProviderCodeIsRetriedOrNot(t *testing.T) {
	for _, c := range []struct {
		code             string
		status, attempts int
	}{
		{"INVALID_PARAMS", 400, 1}, {"AUTH_EXPIRED", 401, 1}, {"PERMISSION_DENIED", 403, 1}, {"NOT_FOUND", 404, 1}, {"CONFLICT", 409, 1},
		{"RATE_LIMITED", 429, 4}, {"INTERNAL_ERROR", 500, 4}, {"UPSTREAM_UNAVAILABLE", 503, 4},
	} {
		t.Run(c.code, func(t *testing.T) {
			w := start(t, acme)
			ann := w.newUser("ann").trusted()
			for name, body := range map[string]string{"weather": "", "rates": "", "transactions": "", "task": `{"confirmed":true}`} {
				w.provider.on(name, failing(c.status, c.code, `"details":{"id":9007199254740993}`))
				a := ann.execute("acme/"+name, body).expectError(c.status, c.code, "it went wrong")
				require.Equal(t, c.attempts > 1, a.json("error.retryable").Bool())
				require.Equal(t, "9007199254740993", a.json("error.details.id").Raw)
				require.Equal(t, c.attempts, w.provider.count(name), name)
				require.Equal(t, c.attempts, ann.get(a.executionPath()).expect(200).number("attempts"))
			}
			first := w.provider.received("task")[0]
			require.Regexp(t, "^idem_", first.header("X-Aiffinity-Idempotency-Key"))
			for _, attempt := range w.provider.received("task") {
				require.Equal(t, first.header("X-Aiffinity-Idempotency-Key"), attempt.header("X-Aiffinity-Idempotency-Key"))
				require.Equal(t, first.body, attempt.body)
			}
		})
	}
}

func TestRetryRecoversUnlessTheProviderSaysNot(t *testing.T) {
	w := start(t, acme)
	ann := w.newUser("ann")
	w.provider.on("transactions", atFirst(3, replying(502, "<html>")))
	require.Equal(t, 4, ann.execute("acme/transactions", "").expect(200).number("items.0.call"))

	w.provider.on("weather", failing(503, "UPSTREAM_UNAVAILABLE", `"retryable":false`))
	require.False(t, ann.execute("acme/weather", "").expect(503).json("error.retryable").Bool())
	require.Equal(t, 1, w.provider.count("weather"))
}

func TestRetryAfterIsObeyed(t *testing.T) {
	for name, busy := range map[string]handler{
		"in the body": failing(429, "RATE_LIMITED", `"retryAfter":7`),
		"in a header": func(c *call) {
			c.w.Header().Set("Retry-After", "7")
			c.reply(429, "slow down")
		},
	} {
		for capability, body := range map[string]string{"transactions": "", "task": `{"confirmed":true}`} {
			t.Run(name+" "+capability, func(t *testing.T) {
				w := start(t, acme, fakeClock)
				ann := w.newUser("ann").trusted()
				w.provider.on(capability, atFirst(1, busy))
				result := inBackground(func() *answer { return ann.execute("acme/"+capability, body, "Prefer", "wait=300") })
				w.eventually("the first attempt", w.provider.reaches(capability, 1))
				waited := w.advanceUntil("the second attempt", 100*time.Millisecond, w.provider.reaches(capability, 2))
				require.GreaterOrEqual(t, waited, 7*time.Second)
				result().expect(200)
			})
		}
	}
}

func TestReadPastItsWaitGetsTheLastError(t *testing.T) {
	w := start(t, acme, fakeClock)
	ann := w.newUser("ann")
	w.provider.on("weather", failing(429, "RATE_LIMITED", `"retryAfter":120`))
	require.Equal(t, 120, ann.execute("acme/weather", "").expectError(429, "RATE_LIMITED").numberHeader("Retry-After"))

	w.provider.on("transactions", unavailable)
	require.Positive(t, ann.execute("acme/transactions", "", "Prefer", "wait=0.001").
		expectError(503, "UPSTREAM_UNAVAILABLE").numberHeader("Retry-After"))

	w.provider.on("transactions", (*call).hang)
	result := inBackground(func() *answer { return ann.execute("acme/transactions", "", "Prefer", "wait=2") })
	w.eventually("the provider is asked", w.provider.reaches("transactions", 2))
	w.clock.Advance(2 * time.Second)
	result().expectError(504, "UPSTREAM_TIMEOUT", "2s")
	w.clock.Advance(time.Hour)
	settle()
	require.Equal(t, 1, w.provider.count("weather"), "nobody waits, so nothing is retried")
}

func TestDownProviderIsNotHammered(t *testing.T) {
	const users = 40
	w := start(t, acmeWith(quickRetries, "{base: 1}", "refreshInterval: 900", "refreshInterval: 1"), fakeClock, oneNode)
	everyone := atOnce(users, func(i int) user { return w.newUser(fmt.Sprint(i)).trusted() })
	for _, u := range everyone {
		u.execute("acme/weather", "").expect(200)
	}
	w.provider.on("weather", unavailable)
	w.provider.on("task", unavailable)
	actions := atOnce(users, func(i int) *answer { return everyone[i].execute("acme/task", `{"confirmed":true}`, "Prefer", "wait=0") })
	w.eventually("the first attempts fail", func() bool {
		return w.metric(`caprun_provider_attempts_total{app="acme",outcome="UPSTREAM_UNAVAILABLE"}`) == users
	})
	for range 40 {
		w.clock.Advance(time.Second)
		time.Sleep(20 * time.Millisecond)
	}
	// Left alone they would have made 40 polls and 3 retries each. One round may leave before the first failure is back.
	require.Less(t, w.provider.count("weather"), users+3*users)
	require.Less(t, w.provider.count("task"), users+15)
	everyone[0].execute("acme/weather", "").expectCache("stale")

	w.provider.on("weather", nil)
	w.provider.on("task", nil)
	for i, u := range everyone {
		w.advanceUntil("the action ends", time.Second, func() bool { return u.get(actions[i].executionPath()).text("state") != "pending" })
	}
	require.LessOrEqual(t, w.platform.get("/v1/executions?mode=action&state=failed").number("data.#"), 4,
		"only the probes used up attempts")
	w.advanceUntil("polls are back", 300*time.Millisecond,
		func() bool { return everyone[0].execute("acme/weather", "").header.Get("X-Cache") == "hit" })
}
