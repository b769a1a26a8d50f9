package e2e

import (
	"crypto/tls"
	"flag"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/actors/host"
	"caprun/internal/ids"
)

var testCluster = flag.Bool("cluster", false, "run the tests of several nodes, which need PostgreSQL and etcd")

// nodes are real processes on one store. The first is also the test's world.
type nodes []*world

func needCluster(t *testing.T) {
	if !*testCluster {
		t.Skip("skipped: run make test-cluster")
	}
}

func startNodes(t *testing.T, count int, manifest string, settings ...setting) nodes {
	needCluster(t)
	if len(settings) == 0 {
		settings = []setting{onPostgres, asNode}
	}
	all := nodes{start(t, manifest, append(settings, asProcess("--log-level=info", "--allow-private=127.0.0.0/8"))...)}
	for len(all) < count {
		all = append(all, all[0].addNode())
	}
	all.settle()
	return all
}

// settle waits until every shard runs on exactly one of the nodes, and each has some.
func (all nodes) settle() {
	all[0].eventually("the shards are placed", func() bool {
		total := 0.0
		for _, node := range all {
			shards := node.metric("caprun_shards")
			total += shards
			if shards == 0 {
				return false
			}
		}
		return total == host.Shards
	})
}

// via gives the same caller at the ith node, counting round.
func (all nodes) via(i int, caller client) client { return client{all[i%len(all)], caller.key} }

func (all nodes) metric(series string) (sum float64) {
	for _, node := range all {
		sum += node.metric(series)
	}
	return sum
}

// userOn makes users until one has their actor on the node.
func (all nodes) userOn(node *world, newUser func(name string) user) user {
	for {
		u, before := newUser(ids.Random("")), node.metric("caprun_forwarded_total")
		(client{node, u.key}).get("/v1/installs").expect(200)
		if node.metric("caprun_forwarded_total") == before {
			return u
		}
	}
}

func TestClusterSpendsAndActsAsOne(t *testing.T) {
	all := startNodes(t, 3, shop)
	w := all[0]
	w.fund("10")
	ann := w.buyer("ann", "0.05")
	runs := atOnce(50, func(i int) *answer { return all.via(i, ann.client).run("draw") })
	require.Equal(t, map[int]int{200: 5, 402: 45}, countStatuses(runs))
	require.Equal(t, 5, w.provider.count("draw"))
	require.Equal(t, "[9.95,0][0.05,0]", ann.balances())

	bob := w.buyer("bob", "1").trusted()
	repeats := atOnce(30, func(i int) *answer { return all.via(i, bob.client).run("safe", `"idempotency_key":"once"`) })
	for _, repeat := range repeats {
		require.Equal(t, string(repeats[0].body), string(repeat.expect(200).body))
	}
	require.Equal(t, 1, w.provider.count("safe"))

	approve := "/v1/confirmations/" + bob.run("grave").expect(202).text("confirmation.id") + "/approve"
	require.Equal(t, map[int]int{200: 30},
		countStatuses(atOnce(30, func(i int) *answer { return all.via(i, bob.client).post(approve, "") })))
	require.Equal(t, 1, w.provider.count("grave"))

	// Here the actors are on all three nodes, and only the store stands between them and the wallet.
	w.platformID, w.platform = w.newPlatform()
	w.fund("0.07")
	buyers := atOnce(40, func(i int) user { return w.buyer(fmt.Sprint(i), "1") })
	require.Equal(t, map[int]int{200: 7, 402: 33},
		countStatuses(atOnce(40, func(i int) *answer { return all.via(i, buyers[i].client).run("draw") })))
	require.Equal(t, 12, w.provider.count("draw"))
	w.verify()
}

func TestClusterHoldsARateAndRefreshesATokenOnce(t *testing.T) {
	all := startNodes(t, 3, strings.Replace(oauthAcme, "tier: pro", "tier: free", 1))
	w := all[0]
	ann := w.newUser("ann").install(longAgo)
	w.provider.on("token", granting)
	w.provider.on("transactions", accepting("access-1"))
	pages := atOnce(150, func(i int) *answer { return all.via(i, ann.client).execute("acme/transactions", "") })
	most := pages[0].numberHeader("X-RateLimit-Limit")
	require.Equal(t, map[int]int{200: most, 429: 150 - most}, countStatuses(pages))
	require.Equal(t, [2]int{most, 1}, [2]int{w.provider.count("transactions"), w.provider.count("token")})

	lists := atOnce(150, func(i int) *answer { return all.via(i, w.platform).get("/api/assistants") })
	most = lists[0].numberHeader("X-RateLimit-Limit")
	require.Equal(t, map[int]int{200: most, 429: 150 - most}, countStatuses(lists))
}

func TestClusterHearsOfChangesWithinASecond(t *testing.T) {
	all := startNodes(t, 3, live)
	w := all[0]
	w.provider.stream("ticker")
	ann := w.newUser("ann")
	keyID := w.platform.get(w.platformPath("/api-keys?end_user_id=" + ann.id)).text("data.0.id")
	for i := range all {
		all.via(i, ann.client).execute("acme/weather", "").expect(200)
	}
	applied := atOnce(3, func(i int) *answer {
		return all[i].apply(fmt.Sprintf("apps: [{id: new%d, runtimeUrl: $PROVIDER, capabilities: [{name: page, uid: one-uid, mode: history}]}]", i))
	})
	require.Equal(t, map[int]int{200: 1, 400: 2}, countStatuses(applied), "each is checked against the others")
	all[1].apply(strings.Replace(live, "name: weather", "name: climate", 1)).expect(200)
	time.Sleep(time.Second)
	var streams []*subscriber
	for i := range all {
		streams = append(streams, all.via(i, ann.client).open(ticker))
		all.via(i, ann.client).execute("acme/weather", "").expect(404)
		all.via(i, ann.client).execute("acme/climate", "").expect(200)
	}

	all[2].platform.delete(w.platformPath("/api-keys/" + keyID)).expect(204)
	time.Sleep(time.Second)
	for i, stream := range streams {
		all.via(i, ann.client).execute("acme/climate", "").expect(401)
		stream.expectClose("key_ended")
	}
}

func TestClusterSendsAnEventToEachNodeOnce(t *testing.T) {
	const events = 50
	all := startNodes(t, 3, live)
	w := all[0]
	source, acme, ann := w.provider.stream("ticker"), w.signIn("acme"), w.installedAnn()
	var tickers, feeds []*subscriber
	for i := range 60 {
		tickers = append(tickers, all.via(i, w.newUser(fmt.Sprint(i)).client).open(ticker))
		feeds = append(feeds, all.via(i, ann.client).open("/v1/events"))
	}
	for n := range events {
		source.send("data: %d\n\n", n)
		all.via(n, acme).pushNumber(ann.id, n)
	}
	for i := range tickers {
		for n := range events {
			require.Equal(t, [2]string{fmt.Sprint(n), fmt.Sprint(n)},
				[2]string{tickers[i].next("").Data, feeds[i].nextJSON("changed", "data.n")})
		}
	}
	require.EqualValues(t, 2*2*events, all.metric("caprun_events_forwarded_total"), "two streams, each to two other nodes")
	require.Equal(t, 1, w.provider.count("ticker"))

	for _, s := range tickers {
		s.hangUp()
	}
	select {
	case <-source.ended:
	case <-time.After(patience):
		t.Fatal("the provider's stream outlived its subscribers")
	}
}

func (w *world) clusterAddress() string {
	return regexp.MustCompile(`"joined the cluster".*"address":"([^"]+)"`).FindStringSubmatch(w.process.Log())[1]
}

// speaksToStrangers reports whether the node begins HTTP/2 with a client that has no certificate.
func speaksToStrangers(t *testing.T, node *world, overTLS bool) bool {
	conn, err := net.Dial("tcp", node.clusterAddress())
	require.NoError(t, err)
	defer conn.Close()
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	if overTLS {
		conn = tls.Client(conn, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"h2"}})
	}
	const settingsFrame = 4
	var header [9]byte
	_, _ = io.WriteString(conn, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
	_, err = io.ReadFull(conn, header[:])
	return err == nil && header[3] == settingsFrame
}

func TestClusterUsesMutualTLSUnlessToldNotTo(t *testing.T) {
	w := startNodes(t, 1, acme)[0]
	require.False(t, speaksToStrangers(t, w, false))
	require.False(t, speaksToStrangers(t, w, true))
	w.flags = append(w.flags, "--cluster-plaintext")
	w.restart()
	require.True(t, speaksToStrangers(t, w, false))
	all, ann := nodes{w, w.addNode()}, w.newUser("ann")
	all.settle()
	all.via(0, ann.client).execute("acme/weather", "").expectCache("miss")
	all.via(1, ann.client).execute("acme/weather", "").expectCache("hit")
}

func TestClusterFlagsAreRefusedWithTheirCause(t *testing.T) {
	w := startNodes(t, 1, "")[0]
	pebbleDir := filepath.Dir(writeFile(t, "format", "1"))
	etcd, store := "--cluster-etcd="+w.options.ClusterEtcd[0], "--store="+w.options.Store
	for mention, flags := range map[string][]string{
		"needs --store":                {etcd, "--cluster-listen=127.0.0.1:0"},
		"go together":                  {etcd, store},
		"need --cluster-etcd":          {store, "--cluster-plaintext"},
		"another caprun is using it":   {store},
		"is not HOST:PORT":             {etcd, store, "--cluster-listen=7000"},
		"--cluster-advertise must":     {etcd, store, "--cluster-listen=:0"},
		"another node of this":         {etcd, store, "--cluster-listen=127.0.0.1:0", "--cluster-advertise=" + w.clusterAddress()},
		"address already in use":       {etcd, store, "--cluster-listen=" + strings.TrimPrefix(w.url, "http://")},
		"connection refused":           {"--cluster-etcd=127.0.0.1:0", store, "--cluster-listen=127.0.0.1:0"},
		"agree on --cluster-plaintext": {etcd, store, "--cluster-listen=127.0.0.1:0", "--cluster-plaintext"},
		"sslmode is invalid":           {strings.Replace(store, "disable", "bad", 1)},
		"holds a store of its own":     {store, "--data", pebbleDir},
		"cannot use the database \"x":  {"--store=" + strings.Replace(w.options.Store, "/test", "/x", 1)},
	} {
		said := fails(t, []string{"CAPRUN_ENCRYPTION_KEY=" + storeKey, "CAPRUN_LOG_LEVEL=error"},
			append([]string{"serve", "--listen=127.0.0.1:0"}, flags...)...)
		require.Regexp(t, `(^|\n)caprun: [^\n]*`+regexp.QuoteMeta(mention)+`[^\n]*\n$`, said)
	}
}

func TestClusterIsNotNeededForPostgres(t *testing.T) {
	needCluster(t)
	w := start(t, shop, asProcess())
	w.fund("1")
	ann := w.buyer("ann", "1")
	paid := ann.run("draw", `"idempotency_key":"1"`).expect(200)
	w.provider.on("draw", (*call).hang)
	ann.post(runPath, `{"capability":"draw"}`, "Prefer", "wait=0").expect(202)
	w.eventually("the call is under way", w.provider.reaches("draw", 2))
	file, _ := w.backUp()
	w.kill()

	onPostgres(w)
	w.options.Data, w.options.EncryptionKey = t.TempDir(), "" // the backup has its own
	require.Contains(t, succeeds(t, w.environment(), "restore", file, "--data", w.options.Data), "encryption-key")
	require.Contains(t, succeeds(t, w.environment(), "verify", "--data", w.options.Data), "open holds: 1")
	w.launch()
	require.Equal(t, "[0.99,0][0.01,0]", ann.balances())
	w.provider.on("draw", (*call).echo)
	ann.run("draw").expect(200)
	w.crash()
	require.Equal(t, paid.body, ann.run("draw", `"idempotency_key":"1"`).expect(200).body)
	require.Equal(t, "[0.98,0][0.02,0]", ann.balances())
	w.verify()
}
