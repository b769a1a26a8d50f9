package e2e

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/codec"
)

// patientAcme leaves retries to its callers, and backs off from a second to five minutes.
var patientAcme = strings.Replace(oauthAcme, quickRetries, "{retries: 0}", 1)

func TestTokenServerOutageEndsNoInstall(t *testing.T) {
	for cause, outage := range map[string]handler{
		"error":          replying(403, "<html>Access denied</html>"),
		"client_refused": func(c *call) { c.reply(401, fmt.Sprintf(`{"error":"invalid_client","error_description":%q}`, c.body)) },
		"unusable_reply": func(c *call) { c.reply(200, fmt.Sprintf(`{"error":%q}`, c.form("refresh_token"))) },
		"unreachable":    writingRaw(""),
	} {
		t.Run(cause, func(t *testing.T) {
			w := start(t, patientAcme, fakeClock, oneNode)
			ann := w.newUser("ann").install(w.clock.Now().Add(30 * time.Second))
			failures := func() float64 { return w.metric(`caprun_token_server_failures_total{app="acme",cause="` + cause) }
			w.provider.on("token", outage)
			ann.execute("acme/transactions", "").expect(200)

			w.clock.Advance(time.Minute)
			for range 20 {
				ann.execute("acme/transactions", "").expectError(503, "UPSTREAM_UNAVAILABLE", "token server")
			}
			require.Equal(t, 2.0, failures(), "the calls within a pause ask nobody")
			for range 60 {
				w.clock.Advance(time.Second)
				require.LessOrEqual(t, ann.execute("acme/transactions", "").expect(503).numberHeader("Retry-After"), 30)
			}
			require.InDelta(t, 7, failures(), 2, "the pauses grow")
			require.Equal(t, "active", ann.get("/v1/installs/acme").text("status"))
			require.Regexp(t, `"a token request failed","app":"acme".*"cause":"`+cause, w.log.String())
			require.NotRegexp(t, "client-secret|refresh-0", w.log.String())

			w.provider.on("token", granting)
			w.clock.Advance(30 * time.Second)
			ann.execute("acme/transactions", "").expect(200)
			require.Equal(t, "refresh-0", w.provider.last("token").form("refresh_token"))
		})
	}
}

func TestTokenServersRetryAfterIsKept(t *testing.T) {
	w := start(t, patientAcme, fakeClock)
	ann := w.newUser("ann").install(longAgo)
	w.provider.on("token", func(c *call) {
		c.w.Header().Set("Retry-After", "120")
		c.reply(429, `{"error":"invalid_grant"}`)
	})
	require.Equal(t, 120, ann.execute("acme/transactions", "").expect(503).numberHeader("Retry-After"))
	w.provider.on("token", granting)
	w.clock.Advance(119 * time.Second)
	require.Equal(t, 1, ann.execute("acme/transactions", "").expect(503).numberHeader("Retry-After"))
	ann.install(longAgo).execute("acme/transactions", "").expect(200)
}

func TestHangingTokenServerHoldsUpNoValidToken(t *testing.T) {
	w := start(t, patientAcme, fakeClock)
	ann := w.newUser("ann").install(w.clock.Now().Add(50 * time.Second))
	release := w.provider.hold("token", granting)
	first := inBackground(func() *answer { return ann.execute("acme/transactions", "") })
	w.eventually("the refresh is under way", w.provider.reaches("token", 1))
	w.clock.Advance(time.Second)
	first().expect(200)
	ann.execute("acme/transactions", "").expect(200)
	require.Equal(t, "Bearer access-0", w.provider.last("transactions").header("Authorization"))

	release()
	w.provider.on("transactions", accepting("access-1"))
	ann.execute("acme/transactions", "").expect(200)
	require.Equal(t, 1, w.provider.count("token"))
}

func TestOddGrantsLoseNoRefreshToken(t *testing.T) {
	const grant = `{"refresh_token":"refresh-1","access_token":"access-1","expires_in":3599.0,"scope":["read"]}`
	labelled := func(header, value, body string) handler {
		return func(c *call) {
			c.w.Header().Set(header, value)
			c.reply(200, body)
		}
	}
	for name, tokenServer := range map[string]handler{
		"JSON as text":     labelled("Content-Type", "text/plain", "\ufeff"+grant),
		"a form as JSON":   replying(200, "access_token=access-1&refresh_token=refresh-1"),
		"gzip":             labelled("Content-Encoding", "gzip", string(codec.Gzip.Encode([]byte(grant)))),
		"unmarked zstd":    replying(200, string(codec.Zstd.Encode([]byte(grant)))),
		"marked as gzip":   labelled("Content-Encoding", "gzip", grant),
		"cut short":        labelled("Content-Length", "999", grant[:len(grant)-5]),
		"bad access token": replying(200, `{"access_token":"a\nb","refresh_token":"refresh-1"}`),
	} {
		t.Run(name, func(t *testing.T) {
			w := start(t, patientAcme, oneNode)
			ann := w.newUser("ann").install(longAgo)
			w.provider.on("token", tokenServer)
			w.provider.on("transactions", accepting("access-1"))
			if a := ann.execute("acme/transactions", ""); name == "bad access token" {
				a.expectError(503, "UPSTREAM_UNAVAILABLE", "no access token")
			} else {
				a.expect(200)
			}
			w.restart()
			w.provider.on("token", granting)
			w.provider.on("transactions", accepting("access-2"))
			ann.execute("acme/transactions", "").expect(200)
			require.Equal(t, "refresh-1", w.provider.last("token").form("refresh_token"))
		})
	}
}

func TestCallThatGets401IsSentOnceMore(t *testing.T) {
	w := start(t, strings.Replace(shop, "retry:", "oauth: {tokenUrl: $PROVIDER/token, clientId: caprun}\n    retry:", 1))
	w.fund("1")
	ann := w.buyer("ann", "1").trusted()
	ann.put("/v1/installs/shop", `{"credentials":{"access_token":"access-0","refresh_token":"refresh-0"}}`).expect(200)
	outcome := func(a *answer) string { return a.expect(200).json("[final_state,status]").Raw }
	w.provider.on("token", granting)

	w.provider.on("grave", accepting("access-1"))
	waiting := ann.run("grave").expect(202).text("confirmation.id")
	require.Equal(t, `["billed",200]`, outcome(ann.post("/v1/confirmations/"+waiting+"/approve", "")))
	calls := w.provider.received("grave")
	require.Len(t, calls, 2)
	require.Equal(t, calls[0].header("Idempotency-Key"), calls[1].header("Idempotency-Key"))
	require.Equal(t, "[0.99,0][0.01,0]", ann.balances())

	w.provider.on("quote", func(c *call) {
		if c.number == 1 {
			c.reply(401, "")
		} else {
			c.reply(200, `{"usd":0.01}`)
		}
	})
	require.Equal(t, `["billed",200]`, outcome(ann.run("quoted")))
	require.Equal(t, "Bearer access-2", w.provider.last("quote").header("Authorization"))

	// An outage between the two does not make it three.
	w.provider.on("token", func(c *call) {
		if c.number == 3 {
			c.reply(503, "")
		} else {
			granting(c)
		}
	})
	w.provider.on("draw", replying(401, ""))
	require.Equal(t, `["released",401]`, outcome(ann.run("draw")))
	require.Equal(t, 2, w.provider.count("draw"))

	w.provider.on("gratis", func(c *call) { c.reply([]int{401, 503, 200}[c.number-1], "") })
	require.Equal(t, `["released",503]`, outcome(ann.run("gratis")), "only a 401 says that nothing was done")
	w.provider.on("metered", costing("0.01", replying(401, "")))
	require.Equal(t, `["billed",401]`, outcome(ann.run("metered")))
	require.Equal(t, 1, w.provider.count("metered"))
}

func TestCallbackMustComeFromTheIssuer(t *testing.T) {
	w := start(t, oauthAcme)
	ann := w.newUser("ann")
	w.provider.on("token", granting)
	callback := func(rest string) *answer {
		visit, err := url.Parse(ann.post("/v1/installs/acme/authorize", "").expect(200).text("url"))
		require.NoError(t, err)
		return client{w: w}.get("/v1/oauth/callback?state=" + visit.Query().Get("state") + rest)
	}
	callback("&code=c&iss=https://any.example").expect(200)

	issuedBy := func(issuer string) string {
		return strings.Replace(oauthAcme, "clientId:", "issuer: "+issuer+", clientId:", 1)
	}
	w.apply(issuedBy("id.example")).expectError(400, "INVALID_PARAMS", "oauth.issuer")
	w.apply(issuedBy(`"https://id.example"`)).expect(200)
	for _, rest := range []string{
		"&code=c", "&code=c&iss=", "&code=c&iss=https://other.example", "&code=c&iss=https://id.example/",
		"&code=c&iss=https://id.example&iss=https://other.example", "&error=access_denied&iss=https://other.example",
	} {
		callback(rest).expectError(400, "INVALID_PARAMS", "iss")
	}
	require.Equal(t, 1, w.provider.count("token"))
	callback("&code=c&iss=https%3A%2F%2Fid.example").expect(200)

	w.provider.on("token", replying(401, `{"error":"invalid_client"}`))
	callback("&code=c&iss=https://id.example").expectError(503, "UPSTREAM_UNAVAILABLE", "oauth.clientSecret")
	require.Contains(t, w.log.String(), `"cause":"client_refused"`)
}
