package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestManifestTakesEffectLiveAndIsKept(t *testing.T) {
	w := start(t, "tiers: {own: {statePerMin: 7}}"+acmeWith("tier: pro", "tier: own"), oneNode)
	ann := w.newUser("ann")
	require.Equal(t, 7, ann.execute("acme/weather", "").expectCache("miss").numberHeader("X-RateLimit-Limit"))
	require.Equal(t, 5000, ann.execute("acme/transactions", "").numberHeader("X-RateLimit-Limit"), "unset fields are enterprise's")

	w.apply(`{"tiers":{"own":{"statePerMin":9}},"apps":[{"id":"other","tier":"own"}]}`).expect(200)
	require.Equal(t, 9, ann.execute("acme/weather", "").expectCache("hit").numberHeader("X-RateLimit-Limit"))

	w.apply(`apps: [{id: acme, runtimeUrl: $PROVIDER, capabilities: [{name: weather, mode: state}]}]`).expect(200)
	ann.execute("acme/weather", "").expectCache("miss")
	ann.execute("acme/transactions", "").expect(404)

	w.restart()
	require.JSONEq(t, `["acme","other"]`, ann.get("/v1/apps").expect(200).json("data.#.id").Raw)
	described := ann.get("/v1/apps/acme").expect(200)
	require.JSONEq(t, `["stat_row","sparkline","progress_bar"]`, described.json("capabilities.0.surfaceGuidance.preferredComponents").Raw)
	require.NotContains(t, string(described.body), w.provider.URL)

	w.admin.delete("/v1/admin/apps/acme").expect(204)
	w.admin.delete("/v1/admin/apps/acme").expect(404)
	w.restart()
	ann.execute("acme/weather", "").expect(404)
}

func TestManifestIsAppliedWhollyOrNotAtAll(t *testing.T) {
	w := start(t, "")
	refused := w.apply(acme+"  - {id: second, tier: por}").expectError(400, "INVALID_PARAMS", "line 16", `did you mean "pro"`)
	require.Equal(t, "apps[1].tier", refused.text("error.details.problems.0.path"))
	w.admin.post("/v1/admin/apply?dry_run=true", `apps: [{id: acme}]`).expect(200)
	require.Zero(t, w.admin.get("/v1/apps").number("total"))

	w.apply(`apps: [{id: acme, name: "${HOME}"}]`).expect(200)
	require.Equal(t, "${HOME}", w.admin.get("/v1/apps/acme").text("name"), "the server expands nothing")
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestCheckAndApplyCommands(t *testing.T) {
	w := start(t, "tiers: {stored: {}}")
	file := writeFile(t, "acme.yaml", acmeWith("$PROVIDER", "${RUNTIME}"))
	env := []string{"RUNTIME=" + w.provider.URL, "CAPRUN_ADMIN_TOKEN=" + adminToken}
	require.Contains(t, succeeds(t, env, "check", file), "1 app, 5 capabilities")
	require.Contains(t, fails(t, nil, "check", file), "acme.yaml: line 5: the environment variable RUNTIME is not set")

	require.Contains(t, succeeds(t, env, "apply", file, "--dry-run", "--url", w.url), "would apply")
	require.Zero(t, w.admin.get("/v1/apps").number("total"))
	succeeds(t, env, "apply", file, "--url", w.url)
	w.newUser("ann").execute("acme/weather", "").expect(200)

	wrong := writeFile(t, "wrong.yaml", "apps:\n  - id: a\n    tier: stored\n  - id: b\n    tier: storde\n")
	require.Equal(t, "caprun: "+wrong+`: line 5: apps[1].tier: no tier "storde" is built in or declared under tiers; did you mean "stored"?`,
		strings.TrimSpace(fails(t, env, "apply", wrong, "--url", w.url)))
	require.Contains(t, fails(t, env[:1], "apply", file, "--url", w.url), "no admin token")
	w.stop()
	require.Contains(t, fails(t, env, "apply", file, "--url", w.url), "cannot reach caprun")
}
