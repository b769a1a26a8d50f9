package e2e

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"caprun/bench/writeup"
)

var (
	briefly    = []string{"--duration=300ms", "--users=5", "--connections=4", "--subscribers=20", "--json"}
	asOperator = []string{"CAPRUN_ADMIN_TOKEN=" + adminToken}
)

func TestBenchRunsEveryScenarioOnItsOwn(t *testing.T) {
	t.Parallel()
	results := gjson.Get(succeeds(t, nil, append([]string{"bench"}, briefly...)...), "results").Array()
	require.GreaterOrEqual(t, len(results), 4)
	for _, result := range results {
		require.Positive(t, result.Get("succeeded").Int(), result.Raw)
		require.Equal(t, "[0,0,0]", result.Get("[errors,wrong,rate_limited]").Raw, result.Raw)
		require.LessOrEqual(t, result.Get("latency_ms.p50").Num, result.Get("latency_ms.p99_9").Num)
	}
}

func TestBenchCountsRefusalsApartAndCleansUp(t *testing.T) {
	w := start(t, "")
	report := succeeds(t, asOperator, "bench", "history", "--url", w.url, "--tier=free", "--users=1", "--rate=100", "--duration=1s",
		"--json")
	result := gjson.Get(report, "results.0")
	require.Equal(t, "[49,51,0]", result.Get("[succeeded,rate_limited,errors]").Raw, "the warm-up used one of the 50")
	require.Zero(t, w.admin.get("/v1/apps").number("total"))
	require.Equal(t, 1, w.admin.get("/v1/admin/platforms").number("total"))
}

func TestBenchCountsLatencyFromTheIntendedTime(t *testing.T) {
	w := start(t, "")
	w.provider.on("transactions", func(c *call) {
		if c.number == 2 { // the first after the warm-up
			time.Sleep(time.Second)
		}
		c.echo()
	})
	w.provider.on("weather", replying(200, `{"status":"ok","data":{"user":"somebody else"}}`))
	target := []string{"--url", w.url, "--provider-url", w.provider.URL, "--users=1", "--connections=1", "--json"}
	report := succeeds(t, asOperator, append([]string{"bench", "history", "--rate=20", "--duration=1s"}, target...)...)
	result := gjson.Get(report, "results.0")
	require.Greater(t, result.Get("latency_ms.p50").Num, 400.0, "one stall held up every request behind it")

	require.Contains(t, fails(t, asOperator, append([]string{"bench", "state"}, target...)...), "wrong answer")
	require.Contains(t, fails(t, nil, "bench", "histroy"), `did you mean "history"`)
}

func TestBenchWritesAReportAndReplacesOnlyThat(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := filepath.Join(dir, "my run.md")
	read := func(path string) string {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		return string(text)
	}
	report := func(scenario string) (page string) {
		result := gjson.Get(succeeds(t, nil, append([]string{"bench", scenario, "--report", path}, briefly...)...), "results.0")
		rate := writeup.Count(result.Get("per_second").Num)
		var chart struct {
			Texts []string `xml:"text"`
		}
		require.NoError(t, xml.Unmarshal([]byte(read(filepath.Join(dir, "my run-bench.svg"))), &chart))
		require.Subset(t, chart.Texts, []string{scenario, rate})
		page = read(path)
		require.Contains(t, page, "| `"+scenario+"` | "+rate+" |")
		return page
	}
	first := report("state")
	for _, part := range []string{"5 users, 4 connections", "the disk syncs in", writeup.Machine(), "](my%20run-bench.svg)"} {
		require.Contains(t, first, part)
	}

	require.NoError(t, os.WriteFile(path, []byte("Above.\n"+first+"Below.\n"), 0o600))
	require.Regexp(t, `(?s)^Above\.\n# caprun benchmark\n\n<!-- bench:begin -->.*<!-- bench:end -->\nBelow\.\n$`, report("history"))
	require.NotContains(t, read(path), "`state`")

	require.NoError(t, os.WriteFile(path, []byte("No markers."), 0o600))
	require.True(t, strings.HasPrefix(report("shared"), "No markers.\n\n<!-- bench:begin -->"))

	const unclosed = "<!-- bench:begin -->\nMine.\n"
	require.NoError(t, os.WriteFile(path, []byte(unclosed), 0o600))
	require.Contains(t, fails(t, nil, "bench", "--report", path), "<!-- bench:end -->")
	require.Equal(t, unclosed, read(path))
	require.Contains(t, fails(t, nil, "bench", "--report", filepath.Join(dir, "absent", "run.md")), "no such file")
}
