package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/cmd/caprun/server"
)

const lisbon = `{"params":{"location":"Lisbon"}}`

func TestSimultaneousFirstReadsMakeOneCall(t *testing.T) {
	for _, name := range []string{"weather", "rates"} {
		t.Run(name, func(t *testing.T) {
			w := start(t, acme, oneNode)
			readers := []user{w.newUser("ann")}
			if name == "rates" {
				readers = append(readers, w.newUser("bob"), w.newUser("cy"))
			}
			release := w.provider.hold(name, (*call).echo)
			answers := inBackground(func() []*answer {
				return atOnce(200, func(i int) *answer { return readers[i%len(readers)].execute("acme/"+name, lisbon) })
			})
			w.eventually("all are waiting", func() bool { return w.metric("caprun_in_flight") == 200 })
			release()
			for _, a := range answers() {
				require.Equal(t, 1, a.expect(200).number("data.call"))
			}
			require.Equal(t, 1, w.provider.count(name))
		})
	}
}

func TestProviderGetsTheContextAndNotTheCallersKey(t *testing.T) {
	w := start(t, acmeWith("tier: pro", "tier: pro\n    headers: {X-Api-Key: app-key}"))
	ann := w.newUser("ann")
	a := ann.execute("acme/weather", lisbon, "Accept-Language", "fr;q=0.5, de-CH", "X-Timezone", "Europe/Zurich").expectCache("miss")

	c := w.provider.last("weather")
	require.Equal(t, "POST /capabilities/weather/execute", c.request.Method+" "+c.request.URL.Path)
	installID := ann.get("/v1/installs").expect(200).text("data.0.id")
	require.JSONEq(t, fmt.Sprintf(`{"capability":"weather","mode":"state","params":{"location":"Lisbon"},
		"context":{"userId":%q,"installId":%q,"locale":"de-CH","timezone":"Europe/Zurich"}}`, ann.id, installID), c.body)
	require.Equal(t, a.header.Get("X-Aiffinity-Request-Id"), c.header("X-Aiffinity-Request-Id"))
	require.Equal(t, ann.id, c.header("X-Aiffinity-User-Id"))
	require.Equal(t, "app-key", c.header("X-Api-Key"))
	require.Empty(t, c.header("Authorization"))
	require.Empty(t, c.header("X-Aiffinity-Idempotency-Key"))

	ann.put("/v1/installs/acme", `{"credentials":{"access_token":"anns-token"}}`).expect(200)
	ann.execute("acme/rates", lisbon).expectCache("miss")
	shared := w.provider.last("rates")
	require.JSONEq(t, `{"locale":"en-US","timezone":"UTC"}`, shared.json("context").Raw)
	require.Empty(t, shared.header("X-Aiffinity-User-Id")+shared.header("Authorization"))
}

func TestSnapshotsAreKeptApart(t *testing.T) {
	w := start(t, acme)
	ann, bob := w.newUser("ann"), w.newUser("bob")
	require.Equal(t, ann.id, ann.execute("acme/weather", lisbon).expectCache("miss").text("data.user"))
	require.Equal(t, bob.id, bob.execute("acme/weather", lisbon).expectCache("miss").text("data.user"))
	require.Equal(t, ann.id, ann.execute("acme/weather", lisbon).expectCache("hit").text("data.user"))

	for _, id := range []string{"90071992547409931", "90071992547409932"} {
		a := ann.execute("acme/weather", `{"params":{"id":`+id+`}}`).expectCache("miss")
		require.Equal(t, id, a.json("data.asked.id").Raw)
	}
	ann.execute("acme/weather", lisbon, "Accept-Language", "pt-PT").expectCache("miss")
	ann.execute("acme/weather", lisbon, "X-Timezone", "Europe/Lisbon").expectCache("miss")

	ann.execute("acme/weather", `{"params":{"a":1,"b":{"c":"é","d":[2]}}}`).expectCache("miss")
	ann.execute("acme/weather", ` { "params" : { "b": {"d":[ 2 ], "c":"\u00e9"}, "a": 1 } }`).expectCache("hit")
}

func TestUsersUnderLoadGetOnlyTheirOwn(t *testing.T) {
	w := start(t, acmeWith("refreshInterval: 900", "refreshInterval: 0.05"))
	users := atOnce(20, func(i int) user { return w.newUser(fmt.Sprint(i)) })
	for _, answers := range atOnce(40, func(i int) (wrong []string) {
		for n := range 50 {
			params := fmt.Sprintf(`{"n":%d}`, n%3)
			a := users[i%20].execute("acme/weather", `{"params":`+params+`}`)
			if a.text("data.user") != users[i%20].id || a.json("data.asked").Raw != params {
				wrong = append(wrong, string(a.body))
			}
		}
		return wrong
	}) {
		require.Empty(t, answers)
	}
}

func TestAgeAndETag(t *testing.T) {
	w := start(t, acme, fakeClock)
	ann := w.newUser("ann")
	first := ann.execute("acme/weather", lisbon).expectCache("miss")
	require.Equal(t, 0, first.numberHeader("Age"))
	w.clock.Advance(42 * time.Second)
	hit := ann.execute("acme/weather", lisbon).expectCache("hit")
	require.Equal(t, 42, hit.numberHeader("Age"))
	require.Equal(t, first.body, hit.body)
	require.Empty(t, hit.header.Get("X-Execution-Id"))

	etag := first.header.Get("ETag")
	require.Empty(t, ann.execute("acme/weather", lisbon, "If-None-Match", `"other", `+etag).expect(304).body)
	w.clock.Advance(850 * time.Second)
	w.eventually("a poll changes the answer",
		func() bool { return ann.execute("acme/weather", lisbon, "If-None-Match", etag).status == 200 })
}

func TestTTLShortensTheInterval(t *testing.T) {
	w := start(t, acme, fakeClock, oneNode)
	ann := w.newUser("ann")
	w.provider.on("weather", func(c *call) { c.reply(200, `{"status":"ok","data":{},"ttl":`+c.json("params.ttl").Raw+`}`) })
	ann.execute("acme/weather", `{"params":{"ttl":0}}`).expectCache("miss")
	ann.execute("acme/weather", `{"params":{"ttl":0}}`).expectCache("miss")
	require.Zero(t, w.metric("caprun_snapshots"))

	ann.execute("acme/weather", `{"params":{"ttl":10}}`).expectCache("miss")
	w.clock.Advance(8 * time.Second)
	settle()
	require.Equal(t, 3, w.provider.count("weather"))
	w.clock.Advance(2 * time.Second)
	w.eventually("the poll comes", w.provider.reaches("weather", 4))
}

func TestPollsStopWhenNobodyReads(t *testing.T) {
	w := start(t, acmeWith("refreshInterval: 900", "refreshInterval: 10"), fakeClock, oneNode)
	ann := w.newUser("ann")
	ann.execute("acme/weather", lisbon).expectCache("miss")
	ann.execute("acme/rates", lisbon).expectCache("miss")
	for polls := 2; polls <= 10; polls++ {
		w.clock.Advance(10 * time.Second)
		w.eventually("both polls are answered", func() bool { return w.metric("caprun_provider_attempts_total") == float64(2*polls) })
	}
	w.advanceUntil("polling stops", time.Second, func() bool { return w.metric("caprun_snapshots") == 0 })
	w.advanceUntil("the actors retire", time.Minute, func() bool { return w.metric("caprun_actors") == 0 })

	w.restart()
	w.clock.Advance(time.Hour)
	settle()
	require.InDelta(t, 10.5, w.provider.count("weather"), 0.5, "one fetch, then polls for ten intervals")
	require.Zero(t, w.metric("caprun_actors"), "no schedule is left to wake one")
	ann.execute("acme/weather", lisbon).expectCache("miss")
}

func TestPollsGoOnAfterKill(t *testing.T) {
	w := start(t, acmeWith("refreshInterval: 900", "refreshInterval: 0.2"), asProcess(), oneNode)
	ann := w.newUser("ann")
	ann.execute("acme/weather", `{"params":{"id":90071992547409931}}`, "X-Timezone", "Asia/Tokyo").expect(200)
	ann.execute("acme/rates", lisbon).expect(200)
	w.crash()
	w.eventually("private polls resume", w.provider.reaches("weather", w.provider.count("weather")+3))
	w.eventually("shared polls resume", w.provider.reaches("rates", w.provider.count("rates")+3))
	require.Equal(t, w.provider.received("weather")[0].body, w.provider.last("weather").body)
}

func TestRestoredSchedulesAreSpread(t *testing.T) {
	w := start(t, acme, fakeClock, oneNode)
	ann := w.newUser("ann")
	for i := range 100 {
		ann.execute("acme/weather", fmt.Sprintf(`{"params":{"n":%d}}`, i)).expect(200)
	}
	w.restart()
	w.eventually("the schedules are loaded", func() bool { return w.metric("caprun_snapshots") == 100 })
	ann.get("/v1/installs").expect(200) // answered once the actor has armed them all
	w.clock.Advance(450 * time.Second)
	w.eventually("some fire", w.provider.reaches("weather", 115))
	settle()
	require.Less(t, w.provider.count("weather"), 185)
}

func TestPollsKeepUnderTheRateAndUseNoAllowance(t *testing.T) {
	w := start(t, "tiers: {tiny: {statePerMin: 5}}"+acmeWith("tier: pro", "tier: tiny", "refreshInterval: 900",
		"refreshInterval: 1"), fakeClock, oneNode)
	ann := w.newUser("ann")
	ann.execute("acme/weather", lisbon).expect(200)
	for second := 1; second < 30; second++ {
		w.clock.Advance(time.Second)
		w.eventually("the poll is answered", func() bool { return w.metric("caprun_provider_attempts_total") >= float64(min(second, 5)+1) })
	}
	settle()
	require.Equal(t, 6, w.provider.count("weather"))
	require.Equal(t, 3, ann.execute("acme/weather", lisbon).expect(200).numberHeader("X-RateLimit-Remaining"))
}

func TestStaleWhileFailingAndDroppedWhenRefused(t *testing.T) {
	for status, code := range map[int]string{401: "AUTH_EXPIRED", 403: "PERMISSION_DENIED", 404: "NOT_FOUND"} {
		t.Run(code, func(t *testing.T) {
			w := start(t, acme, fakeClock, oneNode)
			ann := w.newUser("ann")
			read := func() *answer { return ann.execute("acme/weather", lisbon) }
			read().expectCache("miss")

			w.provider.on("weather", unavailable)
			w.clock.Advance(901 * time.Second)
			w.eventually("the poll fails", w.provider.reaches("weather", 2))
			stale := read().expectCache("stale")
			require.Equal(t, 1, stale.number("data.call"))
			require.Equal(t, 901, stale.numberHeader("Age"))

			w.provider.on("weather", nil)
			w.advanceUntil("it is fresh again", 10*time.Second, func() bool { return read().header.Get("X-Cache") == "hit" })

			w.provider.on("weather", failing(status, code))
			w.advanceUntil("it is dropped", 10*time.Second, func() bool { return read().status != 200 })
			read().expectError(status, code)
			require.Zero(t, w.metric("caprun_snapshots"))
		})
	}
}

func TestSnapshotMemoryIsBounded(t *testing.T) {
	const cacheBytes = 16 * 40_000
	w := start(t, acme, with(func(o *server.Options) { o.CacheBytes = cacheBytes }), oneNode)
	ann, bob := w.newUser("ann"), w.newUser("bob")
	bob.execute("acme/weather", lisbon).expectCache("miss")
	for i := range 100 {
		ann.execute("acme/weather", fmt.Sprintf(`{"params":{"n":%d,"pad":%q}}`, i, strings.Repeat("x", 2000))).expectCache("miss")
	}
	require.Less(t, w.metric("caprun_snapshot_bytes"), float64(cacheBytes/16+2000))
	bob.execute("acme/weather", lisbon).expectCache("hit")

	kept := w.metric("caprun_snapshots")
	w.restart()
	bob.get("/v1/installs").expect(200)
	ann.get("/v1/installs").expect(200)
	require.Equal(t, kept, w.metric("caprun_snapshots"), "an evicted snapshot's schedule goes with it")
}
