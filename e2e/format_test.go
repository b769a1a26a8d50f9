package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"caprun/storage"
)

var recordFormat = flag.Bool("record-format", false, "save a data directory of the current format, if there is none yet")

// storedFacts is what a server said of its data just before that was saved.
type storedFacts struct {
	At      time.Time    `json:"at"`
	Answers []storedFact `json:"answers"`
}

type storedFact struct {
	Key    string          `json:"key"`
	Path   string          `json:"path"`
	Answer json.RawMessage `json:"answer"`
}

func formatSample(format int, extension string) string {
	return filepath.Join("testdata", "formats", fmt.Sprint(format, extension))
}

func TestEveryFormatStillOpensWhole(t *testing.T) {
	for format := 1; format <= storage.Format; format++ {
		t.Run(fmt.Sprint(format), func(t *testing.T) {
			text, err := os.ReadFile(formatSample(format, ".json"))
			if os.IsNotExist(err) && *recordFormat && format == storage.Format {
				saveFormatSample(t)
				return
			}
			require.NoError(t, err, "a new format needs a sample: go test ./e2e -run EveryFormat -record-format")
			var facts storedFacts
			require.NoError(t, json.Unmarshal(text, &facts))
			archive, err := filepath.Abs(formatSample(format, ".tar.zst"))
			require.NoError(t, err)
			w := start(t, "", func(w *world) {
				oneNode(w)
				w.options.EncryptionKey = "" // the sample has its own
				succeeds(t, w.environment(), "restore", archive, "--data", w.options.Data)
				w.clock = clockwork.NewFakeClockAt(facts.At)
			})
			for _, fact := range facts.Answers {
				now := client{w, fact.Key}.do("GET", fact.Path, "", "Accept", "application/json").expect(200)
				requireKept(t, fact.Path, gjson.ParseBytes(fact.Answer), gjson.ParseBytes(now.body))
			}
			w.verify()
		})
	}
}

// requireKept lets objects gain fields, and nothing else change.
func requireKept(t *testing.T, path string, before, now gjson.Result) {
	switch {
	case before.IsObject():
		for name, value := range before.Map() {
			requireKept(t, path+"."+name, value, now.Map()[name])
		}
	case before.IsArray():
		require.Len(t, now.Array(), len(before.Array()), path)
		for i, value := range before.Array() {
			requireKept(t, fmt.Sprint(path, ".", i), value, now.Array()[i])
		}
	default:
		require.Equal(t, before.Raw, now.Raw, path)
	}
}

// saveFormatSample leaves no work due, since the provider will not be there when the sample is opened.
func saveFormatSample(t *testing.T) {
	w := start(t, shop, fakeClock, allowLoopback)
	w.apply(live).expect(200)
	w.apply(`{plans: {galaxy: {tier: boost}}, registry: [{id: orders, configFields: [most], executes: [shop/task]}]}`).expect(200)
	w.setPlan("galaxy")
	w.setPolicy(`{"denylist":["gratis"],"max_price_usd":0.5}`)
	hook := w.addWebhook("hook", `["budget.topped_up"]`)
	w.fund("10")
	ann, ada := w.buyer("ann", "1").trusted(), w.newAssistant("org_shared")
	w.platform.post(ann.budgetPath()+"/topup", `{"amount":0.25}`).expect(200)
	ada.enable(`["orders"]`, `"capabilityConfigs":{"orders":{"most":3}}`).expect(200)
	bound := ada.actingFor(ann)
	ann.put("/v1/installs/acme", `{"locale":"pt-PT"}`).expect(200)
	w.signIn("acme").pushNumber(ann.id, 1)
	w.apply(strings.Replace(shop, "- {name: task,", "- {name: pages, mode: history}\n      - {name: task,", 1)).expect(200)
	cursor := capabilityPath("shop/pages") + "/cursors/sync"
	ann.put(cursor, `{"cursor":"p2"}`).expect(200)
	run := ann.run("draw", `"idempotency_key":"1"`).expect(200)
	done := bound.execute("shop/task", `{"input":{"n":9007199254740993},"confirmed":true}`).expect(200)
	ann.execute("shop/task", `{"input":{"waits":true}}`).expect(202)
	w.eventually("the webhook is delivered", func() bool { return hook.log("").text("data.0.state") == "succeeded" })

	facts := storedFacts{At: w.clock.Now()}
	record := func(reader client, paths ...string) {
		for _, path := range paths {
			facts.Answers = append(facts.Answers, storedFact{reader.key, path, reader.do("GET", path, "", "Accept", "application/json").expect(200).body})
		}
	}
	record(ann.client, "/v1/me/budget", "/v1/installs", "/v1/events", "/v1/confirmations", "/v1/runs/"+run.text("run_id"), cursor)
	record(bound.client, done.executionPath(), ada.path, "/api/capabilities/registry")
	record(w.platform, hook.path, hook.path+"/deliveries", ann.budgetPath()+"/transactions")
	for _, rest := range []string{"", "/policy", "/wallet", "/wallet/transactions", "/end-users", "/api-keys"} {
		record(w.platform, w.platformPath(rest))
	}
	text, err := json.Marshal(facts)
	require.NoError(t, err)
	file, _ := w.backUp()
	archive, err := os.ReadFile(file)
	require.NoError(t, err)
	require.NoError(t, os.MkdirAll(filepath.Dir(formatSample(storage.Format, "")), 0o700))
	require.NoError(t, os.WriteFile(formatSample(storage.Format, ".tar.zst"), archive, 0o600))
	require.NoError(t, os.WriteFile(formatSample(storage.Format, ".json"), append(text, '\n'), 0o600))
}
