package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/cmd/caprun/server"
	"caprun/internal/codec"
)

// These are larger than the sockets' buffers, so a client that does not read keeps one in the server's memory.
var (
	bigText = strings.Repeat("x", 12<<20)
	bigPage = `{"status":"ok","items":[],"data":"` + bigText + `"}`
)

const roomy = "tiers: {roomy: {maxResponseBytes: 16000000}}"

// startWithSmallShares gives each user 16 MiB, which two big answers fill.
func startWithSmallShares(t *testing.T, manifest string) *world {
	manifest = roomy + strings.NewReplacer("tier: pro", "tier: roomy", "tier: enterprise", "tier: roomy").Replace(manifest)
	return start(t, manifest, oneNode, with(func(o *server.Options) { o.MaxBufferedBytes = 128 << 20 }))
}

// stall makes the requests at once, and reads no answer's body.
func (w *world) stall(count int, request func(i int) string) (statuses map[int]int, hangUp func()) {
	var wires []*wire
	for i := range count {
		wires = append(wires, w.dial(request(i)))
	}
	statuses = map[int]int{}
	for _, c := range wires {
		statuses[c.head().StatusCode]++ //nolint:bodyclose // closing would read it
	}
	return statuses, func() {
		for _, c := range wires {
			c.Close()
		}
		w.eventually("all room is back", func() bool { return w.metric("caprun_buffered_bytes") == 0 })
	}
}

func TestSlowReadersFillOnlyTheirOwnShare(t *testing.T) {
	w := startWithSmallShares(t, acme)
	ann, bob := w.newUser("ann"), w.newUser("bob")
	sized := func(c *call) {
		c.w.Header().Set("Content-Length", fmt.Sprint(len(bigPage)))
		c.reply(200, bigPage)
	}
	for _, c := range []struct {
		name     string
		provider handler
	}{
		{"transactions", sized}, {"transactions", replying(200, bigPage)}, {"transactions",
			encoded(codec.Zstd, []byte(bigPage))}, {"weather", sized},
	} {
		w.provider.on(c.name, c.provider)
		statuses, hangUp := w.stall(8, func(i int) string {
			return ann.rawPost(capabilityPath("acme/"+c.name)+"/execute", fmt.Sprintf(`{"params":{"n":%d}}`, i))
		})
		require.Contains(t, []int{1, 2}, statuses[200])
		require.Equal(t, 8-statuses[200], statuses[503])
		require.Len(t, bob.execute("acme/"+c.name, "").expect(200).body, len(bigPage))
		hangUp()
	}
}

func TestASharedSnapshotCountsOnce(t *testing.T) {
	w := startWithSmallShares(t, acme)
	ann := w.newUser("ann")
	w.provider.on("rates", replying(200, bigPage))
	ann.execute("acme/rates", "").expect(200)
	statuses, hangUp := w.stall(8, func(int) string { return ann.rawPost(capabilityPath("acme/rates")+"/execute", "") })
	require.Equal(t, map[int]int{200: 8}, statuses)
	hangUp()
}

func TestWithoutRoomNoRunIsLostOrBegun(t *testing.T) {
	w := startWithSmallShares(t, shop)
	w.fund("1")
	ann := w.buyer("ann", "1")
	w.provider.on("gratis", replying(200, bigText))
	release := w.provider.hold("draw", replying(200, bigText))
	underWay := inBackground(func() *answer { return ann.run("draw", `"idempotency_key":"k"`) })
	w.eventually("it is sent", w.provider.reaches("draw", 1))
	gratis := ann.rawPost(runPath, `{"capability":"gratis"}`)
	first := w.dial(gratis)
	first.head() //nolint:bodyclose // closing would read it
	_, hangUp := w.stall(1, func(int) string { return gratis })

	ann.run("draw").expectError(503, "OVERLOADED", "in memory")
	require.Equal(t, "[1,0.01][0,0.01]", ann.balances())
	release()
	pending := underWay().expect(202)
	ann.get(pending.executionPath()).expectError(503, "OVERLOADED")
	first.Close()
	hangUp()
	replay := ann.run("draw", `"idempotency_key":"k"`).expect(200)
	require.Equal(t, "billed", replay.text("final_state"))
	require.Len(t, replay.text("result"), len(bigText))
	require.Equal(t, 1, w.provider.count("draw"))
}

func TestSlowUploadsFillOnlyTheirOwnShare(t *testing.T) {
	w := startWithSmallShares(t, acme)
	ann, bob := w.newUser("ann"), w.newUser("bob")
	body := `{"params":{"pad":"` + bigText[:1<<20-21] + `"}}`
	request := ann.rawPost(capabilityPath("acme/transactions")+"/execute", body)
	var stalled []*wire
	for range 8 {
		stalled = append(stalled, w.dial(request[:1000]))
	}
	w.eventually("they have their room", func() bool { return w.metric("caprun_buffered_bytes") >= 8<<20 })
	ann.execute("acme/transactions", body).expectError(503, "OVERLOADED")
	ann.execute("acme/transactions", "").expect(200)
	bob.execute("acme/transactions", body).expect(200)
	for _, c := range stalled {
		c.Close()
	}
	w.eventually("all room is back", func() bool { return w.metric("caprun_buffered_bytes") == 0 })
}

func TestEmptyAndCutUploadsGiveTheirRoomBack(t *testing.T) {
	w := start(t, acme, oneNode, with(func(o *server.Options) { o.ReadTimeout = time.Hour }))
	head := "POST /v1/stream-tokens HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer " + w.newUser("ann").key + "\r\n"
	const chunked = "Transfer-Encoding: chunked\r\n\r\n"
	status, _ := w.dial(head + chunked + "0\r\n\r\n").answer()
	require.Equal(t, 200, status)
	require.Zero(t, w.metric("caprun_buffered_bytes"))

	cut := w.dial(head + chunked + "1\r\n{\r\n")
	w.eventually("it has room", func() bool { return w.metric("caprun_buffered_bytes") > 0 })
	cut.Close()
	w.eventually("the room is back", func() bool { return w.metric("caprun_buffered_bytes") == 0 })

	status, _ = w.dial(head + "Expect: 100-continue\r\nContent-Length: 9999999\r\n\r\n").answer()
	require.Equal(t, 413, status, "and not 100 first")
}
