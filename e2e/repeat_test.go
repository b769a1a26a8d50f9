package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestPaidRunKeepsItsAnswerWhenTermsChange(t *testing.T) {
	w := start(t, shop)
	w.fund("1")
	ann := w.buyer("ann", "1").trusted()
	paid := ann.run("draw", `"max_pay":0.01`, `"idempotency_key":"1"`).expect(200)
	ann.run("grave", `"idempotency_key":"2"`).expect(202)

	w.apply(strings.Replace(shop, "usd: 0.01", "usd: 0.5", 1)).expect(200)
	require.Equal(t, paid.body, ann.run("draw", `"max_pay":0.01`, `"idempotency_key":"1"`).expect(200).body)
	w.setPolicy(`{"denylist":["draw","grave"]}`)
	require.Equal(t, paid.body, ann.run("draw", `"idempotency_key":"1"`).expect(200).body)
	ann.run("draw", `"idempotency_key":"new"`).expectError(402, "POLICY_DENIED")
	ann.run("grave", `"idempotency_key":"2"`, `"confirmed":true`).expectError(402, "POLICY_DENIED")
	require.Equal(t, "[0.99,0][0.01,0]", ann.balances())
}

func TestDoubtOutlastsARefusedRetry(t *testing.T) {
	w := start(t, shop)
	w.fund("1")
	w.provider.on("safe", func(c *call) {
		if w.provider.count("safe") == 1 {
			panic(http.ErrAbortHandler)
		}
		c.reply(409, `{}`)
	})
	run := w.buyer("ann", "1").run("safe").expect(200)
	require.Equal(t, `["failed",409,false]`, run.json("[final_state,status,error.retryable]").Raw)
	require.Contains(t, run.text("error.message"), "may have done the work")
	require.Equal(t, 1, w.platform.get("/v1/runs?final_state=failed").number("data.#"))
}

func busyFor(seconds string) handler {
	return func(c *call) {
		c.w.Header().Set("Retry-After", seconds)
		c.reply(503, `{}`)
	}
}

func TestMoneyIsNotHeldThroughALongWait(t *testing.T) {
	w := start(t, shop)
	w.fund("1")
	ann := w.buyer("ann", "1")
	w.provider.on("safe", busyFor("80000"))
	require.Equal(t, "released", ann.run("safe").expect(200).text("final_state"))
	require.Equal(t, "[1,0][0,0]", ann.balances())
}

func TestCallThatStopsBeingIdempotentIsNotSentAgain(t *testing.T) {
	w := start(t, shop, fakeClock)
	w.fund("1")
	ann := w.buyer("ann", "1")
	w.provider.on("safe", busyFor("120"))
	ann.run("safe").expect(202)
	w.apply(strings.Replace(shop, "idempotent: true", "idempotent: false", 1)).expect(200)
	w.advanceUntil("the hold is released", 30*time.Second, func() bool { return ann.balances() == "[1,0][0,0]" })
	require.Equal(t, 1, w.provider.count("safe"))
}

func TestSpendingControlsUnderAnotherNameAreRefused(t *testing.T) {
	w := start(t, shop)
	ann := w.buyer("ann", "1")
	ann.run("draw", `"input":{}`, `"max_cost":0.001`).expectError(400, "INVALID_PARAMS", "max_pay")
	w.platform.put(w.platformPath("/policy"), `{"max_price":0.001}`).expectError(400, "INVALID_PARAMS", "max_price_usd")
	w.platform.patch(ann.budgetPath(), `{"suspended":true}`).expectError(400, "INVALID_PARAMS", "is_suspended")
}
