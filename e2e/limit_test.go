package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/cmd/caprun/server"
)

// On the free tier, history allows 50 pages a minute.
var freeAcme = acmeWith("tier: pro", "tier: free")

func TestExactlyTheLimitPasses(t *testing.T) {
	w := start(t, freeAcme, fakeClock)
	ann := w.newUser("ann")
	keys := []user{ann, ann.withScopes(`["inference"]`)}
	answers := atOnce(100, func(i int) *answer { return keys[i%2].execute("acme/transactions", "") })
	require.Equal(t, map[int]int{200: 50, 429: 50}, countStatuses(answers))
	require.Equal(t, 50, w.provider.count("transactions"))

	remaining := map[int]bool{}
	for _, a := range answers {
		require.Equal(t, 50, a.numberHeader("X-RateLimit-Limit"))
		require.EqualValues(t, w.clock.Now().Unix()+60, a.numberHeader("X-RateLimit-Reset"))
		remaining[a.numberHeader("X-RateLimit-Remaining")] = true
	}
	require.Len(t, remaining, 50)

	w.newUser("bob").execute("acme/transactions", "").expect(200)
	ann.execute("acme/weather", "").expect(200)
}

func TestTwiceTheLimitStillGetsTheLimit(t *testing.T) {
	w := start(t, freeAcme, fakeClock)
	ann := w.newUser("ann")
	for minute := range 4 {
		passed := 0
		for range 100 {
			if ann.execute("acme/transactions", "").status == 200 {
				passed++
			}
			w.clock.Advance(600 * time.Millisecond)
		}
		require.Equal(t, 50, passed, "minute %d", minute)
	}
}

func TestRetryAfterIsTruthful(t *testing.T) {
	w := start(t, freeAcme, fakeClock)
	ann := w.newUser("ann")
	for range 50 {
		ann.execute("acme/transactions", "").expect(200)
		w.clock.Advance(330 * time.Millisecond)
	}
	refused := ann.execute("acme/transactions", "").expectError(429, "RATE_LIMITED", "50 requests a minute")
	wait := refused.numberHeader("Retry-After")
	require.Equal(t, wait, refused.number("error.retryAfter"))
	require.True(t, refused.json("error.retryable").Bool())

	w.clock.Advance(time.Duration(wait-1) * time.Second)
	ann.execute("acme/transactions", "").expect(429)
	w.clock.Advance(time.Second)
	ann.execute("acme/transactions", "").expect(200)
}

func TestErrorsShowTheAllowanceAndRefusalsUseNone(t *testing.T) {
	w := start(t, freeAcme)
	ann := w.newUser("ann")
	w.provider.on("checked", failing(404, "NOT_FOUND"))
	for _, a := range []*answer{
		ann.execute("acme/checked", lisbon).expect(404),
		ann.execute("acme/checked", `{"params":{}}`).expect(400),
		ann.execute("acme/checked", `{`).expect(400),
		ann.execute("acme/checked", strings.Repeat(" ", 2<<20)).expect(413),
		ann.withScopes(`["confirm"]`).execute("acme/checked", lisbon).expect(403),
	} {
		require.Equal(t, 100, a.numberHeader("X-RateLimit-Limit"))
		require.Equal(t, 99, a.numberHeader("X-RateLimit-Remaining"))
		require.Positive(t, a.numberHeader("X-RateLimit-Reset"))
	}
}

func TestRetiringActorsForgetsNoUsage(t *testing.T) {
	w := start(t, freeAcme, fakeClock, oneNode)
	ann := w.newUser("ann")
	w.clock.Advance(64 * time.Second) // just before the directory looks for idle actors
	atOnce(50, func(int) *answer { return ann.execute("acme/transactions", "") })
	for range 59 {
		w.clock.Advance(time.Second)
		time.Sleep(time.Millisecond)
	}
	ann.execute("acme/transactions", "").expect(429)

	installID := ann.get("/v1/installs/acme").text("id")
	w.advanceUntil("the actor retires", time.Minute, func() bool { return w.metric("caprun_actors") == 0 })
	ann.execute("acme/transactions", "").expect(200)
	require.Equal(t, installID, w.provider.last("transactions").json("context.installId").Str)
}

func TestOneSlowAppCannotTakeEveryPlace(t *testing.T) {
	w := start(t, acme+`  - {id: other, runtimeUrl: $PROVIDER, capabilities: [{name: page, mode: history}]}`,
		with(func(o *server.Options) { o.MaxInFlight = 40 }), oneNode)
	ann, bob := w.newUser("ann"), w.newUser("bob")
	release := w.provider.hold("transactions", (*call).echo)
	waiting := inBackground(func() []*answer {
		return atOnce(10, func(int) *answer { return ann.execute("acme/transactions", "") })
	})
	w.eventually("the app's share is taken", w.provider.reaches("transactions", 10))

	shed := bob.execute("acme/transactions", "").expectError(503, "OVERLOADED", "waiting for acme")
	require.Equal(t, 1, shed.numberHeader("Retry-After"))
	ann.execute("other/page", "").expectError(503, "OVERLOADED", ann.id)
	bob.execute("other/page", "").expect(200)

	release()
	require.Equal(t, map[int]int{200: 10}, countStatuses(waiting()))
	bob.execute("acme/transactions", "").expect(200)
}

func TestRunsPastAnAppsPlacesAreShedBeforeAnythingIsHeld(t *testing.T) {
	w := start(t, shop, with(func(o *server.Options) { o.MaxInFlight = 40 }), oneNode)
	w.fund("1")
	ann, bob := w.buyer("ann", "1"), w.buyer("bob", "1")
	release := w.provider.hold("draw", (*call).echo)
	for range 10 { // their callers leave, and their calls keep the places
		ann.post(runPath, `{"capability":"draw"}`, "Prefer", "wait=0").expect(202)
	}
	shed := bob.run("draw", `"idempotency_key":"1"`).expectError(503, "OVERLOADED", "waiting for shop")
	require.Equal(t, 1, shed.numberHeader("Retry-After"))
	require.Equal(t, shed.numberHeader("X-RateLimit-Limit"), shed.numberHeader("X-RateLimit-Remaining"))
	require.Equal(t, "[1,0.1][0,0]", bob.balances())
	bob.execute("shop/task", `{"input":{}}`).expect(202)

	release()
	w.eventually("they are settled", func() bool { return bob.balances() == "[0.9,0][0,0]" })
	bob.run("draw", `"idempotency_key":"1"`).expect(200)
}
