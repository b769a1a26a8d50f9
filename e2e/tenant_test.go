package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestPlatformsAndUsers(t *testing.T) {
	w := start(t, acme)
	made := w.admin.post("/v1/admin/platforms", `{"name":"Second","plan":"Seed"}`).expect(201)
	require.Regexp(t, "^sk-plat_", made.text("api_key.raw_key"))
	require.Equal(t, "boost", w.admin.patch("/v1/admin/platforms/"+made.text("id"), `{"plan":"boost"}`).expect(200).text("plan"))
	require.JSONEq(t, `["free","boost"]`, w.admin.get("/v1/admin/platforms").json("data.#.plan").Raw)

	users := w.platformPath("/end-users")
	enrolled := atOnce(10, func(int) *answer {
		return w.platform.post(users, `{"external_id":"ann","metadata":{"n":9007199254740993}}`)
	})
	require.Equal(t, map[int]int{201: 1, 200: 9}, countStatuses(enrolled))
	for _, a := range enrolled {
		require.Regexp(t, "^usr_", a.text("id"))
		require.Regexp(t, "^sk-eu_", a.text("api_key.raw_key"))
		require.Equal(t, enrolled[0].text("id"),
			client{w, a.text("api_key.raw_key")}.execute("acme/weather", "").expect(200).text("data.user"))
	}
	require.Equal(t, "9007199254740993", w.platform.get(users+"/"+enrolled[0].text("id")).json("metadata.n").Raw)

	for i := range 24 {
		w.newUser(fmt.Sprint(i))
	}
	require.JSONEq(t, `[20,25,1,20]`, w.platform.get(users).json("[data.#,total,page,limit]").Raw)
	require.JSONEq(t, `["19","20","21","22","23"]`, w.admin.get(users+"?page=2").json("data.#.external_id").Raw)
	require.Equal(t, 100, w.platform.get(users+"?limit=5000").number("limit"))
	w.platform.get(users+"?page=0").expectError(400, "INVALID_PARAMS", "page")
}

func TestBadTenantRequests(t *testing.T) {
	w := start(t, "")
	forAnn := fmt.Sprintf(`{"end_user_id":%q,`, w.newUser("ann").id)
	for _, c := range []struct{ path, body, mention string }{
		{"/v1/admin/platforms", `{}`, "name: is required"},
		{"/v1/admin/platforms", `{"name":7}`, "name: must be a string"},
		{"/v1/admin/platforms", `{"name":"x","plan":"gold"}`, `plan: "gold"`},
		{w.platformPath("/end-users"), `{"externalId":"x"}`, `did you mean "external_id"`},
		{w.platformPath("/end-users"), `{"external_id":"x","metadata":[]}`, "metadata"},
		{w.platformPath("/api-keys"), `{"scopes":["confirm"]}`, "end_user_id"},
		{w.platformPath("/api-keys"), `{"end_user_id":""}`, "end_user_id"},
		{w.platformPath("/api-keys"), forAnn + `"scopes":["admin"]}`, `scopes: "admin"`},
		{w.platformPath("/api-keys"), forAnn + `"scopes":"confirm"}`, "scopes: must be an array"},
		{w.platformPath("/api-keys"), forAnn + `"scope":["confirm"]}`, `did you mean "scopes"`},
		{w.platformPath("/api-keys"), forAnn + `"expires_at":"tomorrow"}`, "expires_at: must be a time"},
		{w.platformPath("/api-keys"), forAnn + `"expires_at":"2001-01-01T00:00:00Z"}`, "in the past"},
	} {
		w.admin.post(c.path, c.body).expectError(400, "INVALID_PARAMS", c.mention)
	}
}

func TestKeysEndAtOnce(t *testing.T) {
	w := start(t, acme, fakeClock)
	ann := w.newUser("ann")
	newKey := func(more string) (client, string) {
		made := w.platform.post(w.platformPath("/api-keys"), fmt.Sprintf(`{"end_user_id":%q%s}`, ann.id, more)).expect(201)
		require.Contains(t, made.text("raw_key"), made.text("key_prefix"))
		key := client{w, made.text("raw_key")}
		key.execute("acme/weather", "").expect(200)
		return key, w.platformPath("/api-keys/" + made.text("id"))
	}
	revoked, path := newKey("")
	require.False(t, w.platform.get(path).expect(200).json("raw_key").Exists())
	w.platform.delete(path).expect(204)
	revoked.execute("acme/weather", "").expectError(401, "UNAUTHENTICATED", "revoked")
	w.platform.get(path).expect(404)

	expiring, _ := newKey(fmt.Sprintf(`,"expires_at":%q`, w.clock.Now().Add(time.Minute).Format(time.RFC3339)))
	w.clock.Advance(time.Minute)
	expiring.execute("acme/weather", "").expectError(401, "UNAUTHENTICATED", "expired")

	w.admin.patch("/v1/admin/platforms/"+w.platformID, `{"capabilities_enabled":false}`).expect(200)
	ann.execute("acme/weather", "").expectError(403, "PERMISSION_DENIED", "switched off")
}

func TestDeletingATenantEndsAllThatIsTheirs(t *testing.T) {
	w := start(t, acme, oneNode)
	ann := w.newUser("ann")
	others := atOnce(150, func(i int) user { return w.newUser(fmt.Sprint(i)) })
	ann.execute("acme/weather", "").expect(200)
	others[149].execute("acme/weather", "").expect(200)

	w.platform.delete(w.platformPath("/end-users/" + ann.id)).expect(204)
	ann.execute("acme/weather", "").expect(401)
	w.eventually("her poll ends", func() bool { return w.metric("caprun_snapshots") == 1 })
	require.NotEqual(t, ann.id, w.newUser("ann").id)

	w.admin.delete("/v1/admin/platforms/" + w.platformID).expect(204)
	others[149].execute("acme/weather", "").expect(401)
	w.platform.get("/v1/apps").expect(401)
	w.admin.get(w.platformPath("/end-users")).expect(404)
	w.restart()
	require.Zero(t, w.admin.get("/v1/admin/platforms").number("total"))
	require.Zero(t, w.metric("caprun_actors"))
}

func TestInstallsWithoutOAuth(t *testing.T) {
	w := start(t, acme, oneNode)
	ann := w.newUser("ann")
	require.Zero(t, ann.get("/v1/installs").expect(200).number("total"))
	atOnce(10, func(int) *answer { return ann.execute("acme/transactions", "") })
	id := ann.get("/v1/installs/acme").expect(200).text("id")
	for _, c := range w.provider.received("transactions") {
		require.Equal(t, id, c.json("context.installId").Str)
	}

	ann.execute("acme/weather", "").expectCache("miss")
	ann.put("/v1/installs/acme", `{"credentials":{"access_token":"token"}}`).expect(200)
	ann.execute("acme/weather", "").expectCache("miss")
	ann.put("/v1/installs/acme", `{"locale":"pt-BR","timezone":"America/Recife"}`).expect(200)
	ann.execute("acme/weather", "", "X-Timezone", "UTC").expectCache("miss")
	c := w.provider.last("weather")
	require.Equal(t, fmt.Sprintf(`["%s","pt-BR","UTC"]`, id), c.json("context.[installId,locale,timezone]").Raw)
	require.Equal(t, "Bearer token", c.header("Authorization"))

	ann.put("/v1/installs/acme", `{"timezone":"Nowhere"}`).expectError(400, "INVALID_PARAMS", "timezone")
	ann.put("/v1/installs/acme", `{"credentials":{"access_token":"a\r\nX-Evil: 1"}}`).
		expectError(400, "INVALID_PARAMS", "credentials.access_token")
	ann.put("/v1/installs/nobody", `{}`).expect(404)
	ann.post("/v1/installs/acme/authorize", "").expectError(400, "INVALID_PARAMS", "oauth")

	ann.delete("/v1/installs/acme").expect(204)
	require.Zero(t, w.metric("caprun_snapshots"))
	ann.delete("/v1/installs/acme").expect(404)
	ann.execute("acme/weather", "").expectCache("miss")
	require.Empty(t, w.provider.last("weather").header("Authorization"))
}
