package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/require"

	"caprun/cmd/caprun/server"
)

var allowLoopback = with(func(o *server.Options) { o.AllowPrivate = []string{"127.0.0.0/8"} })

// endpoint is a webhook whose deliveries the provider records under its name.
type endpoint struct {
	owner        client
	path, secret string
}

func (c client) addWebhook(base, url, events string) endpoint {
	made := c.post(base, fmt.Sprintf(`{"url":%q,"events":%s}`, url, events)).expect(201)
	return endpoint{c, base + "/" + made.text("id"), made.text("secret")}
}

func (w *world) addWebhook(name, events string) endpoint {
	return w.platform.addWebhook(w.platformPath("/webhooks"), w.provider.URL+"/"+name, events)
}

func (e endpoint) log(query string) *answer {
	return e.owner.get(e.path + "/deliveries" + query).expect(200)
}

func (e endpoint) verify(t *testing.T, c *call) {
	verifier, err := standardwebhooks.NewWebhook(e.secret)
	require.NoError(t, err)
	require.NoError(t, verifier.Verify([]byte(c.body), c.request.Header))
	require.Equal(t, c.header("Webhook-Id"), c.json("id").Str)
	require.Equal(t, c.json("id").Str, c.json("idempotency_key").Str)
}

func typesOf(calls []*call) (types []string) {
	for _, c := range calls {
		types = append(types, c.json("type").Str)
	}
	return types
}

func TestEachOwnerHearsOfItsOwnEvents(t *testing.T) {
	w := start(t, live, allowLoopback)
	acme := w.signIn("acme")
	platforms, apps := w.addWebhook("platform", `["*"]`), acme.addWebhook("/v1/providers/webhooks", w.provider.URL+"/app", `["*"]`)
	w.addWebhook("failures", `["capability.failed"]`)
	strangerID, stranger := w.newPlatform()
	stranger.addWebhook("/v1/platforms/"+strangerID+"/webhooks", w.provider.URL+"/stranger", `["*"]`)

	ann := w.newUser("ann")
	w.provider.on("transactions", unavailable)
	ann.execute("acme/weather", "").expectCache("miss")
	ann.execute("acme/weather", "").expectCache("hit")
	ann.execute("acme/checked", "").expect(400)
	failed := ann.execute("acme/transactions", "").expect(503)
	ann.execute("acme/task", milk).expect(202)
	pushed := acme.pushNumber(ann.id, 1)
	ann.delete("/v1/installs/acme").expect(204)

	forApps := []string{"install.created", "capability.invoked", "capability.failed", "install.removed"}
	for name, c := range map[string]struct {
		endpoint
		types []string
	}{"platform": {platforms, append([]string{"confirmation.requested", "provider.event"}, forApps...)}, "app": {apps, forApps}} {
		w.eventually("all are delivered", func() bool { return c.log("?state=pending").number("data.#") == 0 })
		require.ElementsMatch(t, c.types, typesOf(w.provider.received(name)))
		for _, delivered := range w.provider.received(name) {
			c.verify(t, delivered)
			require.Equal(t, []string{"acme", ann.id}, []string{delivered.json("app_id").Str, delivered.json("data.end_user_id").Str})
		}
	}
	require.Equal(t, pushed.text("event_id"), platforms.log("").text(`data.#(type=="provider.event").body.data.id`))
	w.eventually("the failure is delivered", w.provider.reaches("failures", 1))
	require.Equal(t, fmt.Sprintf(`[%q,4,"UPSTREAM_UNAVAILABLE"]`, failed.header.Get("X-Execution-Id")),
		w.provider.last("failures").json("data.[execution_id,attempts,error.code]").Raw)
	require.Equal(t, [2]int{1, 0}, [2]int{w.provider.count("failures"), w.provider.count("stranger")})

	require.False(t, w.platform.get(platforms.path).expect(200).json("secret").Exists())
	acme.post("/v1/providers/webhooks", `{"url":"https://example.invalid","events":["provider.event"]}`).
		expectError(400, "INVALID_PARAMS", "events")
	acme.post("/v1/providers/webhooks", `{"url":"ftp://example.invalid","events":["*"]}`).expectError(400, "INVALID_PARAMS", "url")
}

func TestDeliverySurvivesKillAndCanBeReplayed(t *testing.T) {
	w := start(t, live, asProcess("--allow-private=127.0.0.1"), oneNode)
	hook := w.addWebhook("hook", `["install.created"]`)
	w.provider.on("hook", (*call).hang)
	w.installedAnn()
	w.kill()
	w.provider.on("hook", replying(204, ""))
	w.launch()
	w.eventually("it is delivered", func() bool { return hook.log("").text("data.0.state") == "succeeded" })
	first, before := w.provider.last("hook"), w.provider.count("hook")
	hook.verify(t, first)

	w.platform.post(hook.path+"/deliveries/"+hook.log("").text("data.0.id")+"/replay", "").expect(202)
	w.eventually("it is replayed", w.provider.reaches("hook", before+1))
	require.Equal(t, first.body, w.provider.last("hook").body)
	require.Equal(t, 2, hook.log("").number("data.#"))
}

func TestDeadEndpointDelaysNoOther(t *testing.T) {
	w := start(t, live, allowLoopback, oneNode)
	dead := w.addWebhook("dead", `["provider.event"]`)
	w.addWebhook("alive", `["provider.event"]`)
	w.provider.on("dead", (*call).hang)
	ann, acme := w.installedAnn(), w.signIn("acme")
	for n := range 100 {
		acme.pushNumber(ann.id, n)
	}
	w.eventually("the live one has them all", w.provider.reaches("alive", 100))
	require.Equal(t, 100, dead.log("?state=pending&limit=100").number("data.#"))
	settle()
	require.Equal(t, 100, w.provider.count("alive"), "and each only once")

	w.platform.delete(dead.path).expect(204)
	w.platform.get(dead.path + "/deliveries").expect(404)
	before := w.provider.count("dead")
	w.restart()
	settle()
	require.Equal(t, before, w.provider.count("dead"))
}

func TestDeliveryIsRetriedForDays(t *testing.T) {
	w := start(t, live, fakeClock, allowLoopback)
	hook := w.addWebhook("hook", `["*"]`)
	w.provider.on("hook", replying(500, ""))
	w.installedAnn()
	waited := w.advanceUntil("it gives up", time.Hour, func() bool { return hook.log("").text("data.0.state") == "failed" })
	require.GreaterOrEqual(t, waited, 72*time.Hour)
	require.Greater(t, w.provider.count("hook"), 10)
	require.Equal(t, 500, hook.log("").number("data.0.latest_attempts.9.status"))
	require.Equal(t, w.provider.received("hook")[0].body, w.provider.last("hook").body)
}

func TestGoneEndpointIsDisabledUntilAReplay(t *testing.T) {
	w := start(t, live, fakeClock, allowLoopback)
	hook := w.addWebhook("hook", `["provider.event"]`)
	ann, acme := w.installedAnn(), w.signIn("acme")
	logged := func(state string, count int) func() bool {
		return func() bool { return hook.log("?state="+state).number("data.#") == count }
	}
	w.provider.on("hook", replying(500, ""))
	acme.pushNumber(ann.id, 1)
	w.eventually("one waits for its retry", func() bool { return hook.log("").number("data.0.attempts") == 1 })
	w.provider.on("hook", replying(410, ""))
	acme.pushNumber(ann.id, 2)
	w.eventually("the next fails at once", logged("failed", 1))
	require.Equal(t, 410, hook.log("?state=failed").number("data.0.latest_attempts.0.status"))

	require.NotEmpty(t, w.platform.get(hook.path).text("disabled_at"))
	acme.pushNumber(ann.id, 3)
	w.advanceUntil("the rest fail unsent", time.Second, logged("failed", 3))
	require.Equal(t, 2, w.provider.count("hook"))

	w.restart()
	require.NotEmpty(t, w.platform.get(hook.path).text("disabled_at"))
	w.provider.on("hook", replying(204, ""))
	w.platform.post(hook.path+"/deliveries/"+hook.log("").text("data.0.id")+"/replay", "").expect(202)
	acme.pushNumber(ann.id, 4)
	w.eventually("it gets messages again", logged("succeeded", 2))
	require.False(t, w.platform.get(hook.path).json("disabled_at").Exists())
}

func TestLoopbackEndpointIsRefusedByDefault(t *testing.T) {
	w := start(t, live, oneNode)
	byAddress := w.addWebhook("hook", `["*"]`)
	byName := w.platform.addWebhook(w.platformPath("/webhooks"),
		strings.Replace(w.provider.URL, "127.0.0.1", "localhost", 1)+"/hook", `["*"]`)
	w.installedAnn()
	for _, hook := range []endpoint{byAddress, byName} {
		w.eventually("it is tried", func() bool { return hook.log("").number("data.0.attempts") > 0 })
		require.Contains(t, hook.log("").text("data.0.latest_attempts.0.error.message"), "--allow-private")
	}
	require.Zero(t, w.provider.count("hook"))

	allowLoopback(w)
	w.provider.on("hook", func(c *call) {
		c.w.Header().Set("Location", "/elsewhere")
		c.reply(307, "")
	})
	w.restart()
	w.eventually("both arrive", w.provider.reaches("hook", 2))
	settle()
	require.Zero(t, w.provider.count("elsewhere"))
}

func TestRejectedMessagesHoldUpNoOthers(t *testing.T) {
	w := start(t, live, fakeClock, allowLoopback)
	hook := w.addWebhook("hook", `["provider.event"]`)
	w.provider.on("hook", replying(500, ""))
	ann, acme := w.installedAnn(), w.signIn("acme")
	for n := range 40 {
		acme.pushNumber(ann.id, n)
	}
	w.eventually("each is tried", w.provider.reaches("hook", 40))
	w.provider.on("hook", nil)
	acme.pushNumber(ann.id, 40)
	w.eventually("the next goes at once", func() bool { return hook.log("").text("data.0.state") == "succeeded" })
}
