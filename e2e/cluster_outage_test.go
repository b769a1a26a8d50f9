package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestClusterNodeThatAloneLosesTheDatabaseLeaves(t *testing.T) {
	needCluster(t)
	t.Parallel()
	for name, lose := range map[string]func(*testing.T, *line){
		"it refuses": func(_ *testing.T, l *line) { l.cut() },
		"it hangs": func(t *testing.T, l *line) {
			l.stall.Lock()
			t.Cleanup(l.stall.Unlock)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := startNodes(t, 1, live)[0]
			var toStore *line
			lonely := w.addNode(func(node *world) { toStore, node.flags = node.lineToStore(), []string{"--drain-timeout=2s"} })
			all := nodes{w, lonely}
			all.settle()
			ann, bob := all.userOn(w, w.newUser), all.userOn(lonely, w.newUser)
			feed := client{lonely, ann.key}.open("/v1/events")

			lose(t, toStore)
			feed.expectClose("OVERLOADED")
			client{lonely, ann.key}.get("/v1/me").expectError(503, "OVERLOADED", "database")
			client{w: lonely}.get("/readyz").expect(503)
			bob.execute("acme/weather", "").expect(200) // it waits for his actor to move
			lonely.expectExit("cannot use the database, and others can")
		})
	}
}

func TestClusterNodeThatAloneLosesEtcdFinishesItsCallsAndLeaves(t *testing.T) {
	w := startNodes(t, 1, shop)[0]
	toEtcd := newLine(t, w.options.ClusterEtcd[0])
	lonely := w.addNode(func(node *world) { node.options.ClusterEtcd = []string{toEtcd.listener.Addr().String()} })
	nodes{w, lonely}.settle()
	w.fund("1")
	ann := nodes{w, lonely}.userOn(lonely, func(name string) user { return w.buyer(name, "1") })
	release := w.provider.hold("draw", (*call).echo)
	ann.post(runPath, `{"capability":"draw"}`, "Prefer", "wait=0").expect(202)

	toEtcd.cut()
	nodes{w}.settle()
	require.Equal(t, 1, ann.get("/v1/installs").number("data.#"), "her actor's new copy has loaded")
	release()
	w.eventually("the run is billed", func() bool { return ann.balances() == "[0.99,0][0.01,0]" })
	lonely.expectExit("cannot confirm the list of nodes")
}

func TestClusterKeepsNoSlotForADeadNodesSubscriber(t *testing.T) {
	all := startNodes(t, 2, live)
	w, doomed := all[0], all[1]
	w.provider.stream("ticker")
	ann := all.userOn(w, w.newUser)

	most := client{doomed, ann.key}.open(ticker).numberHeader("X-RateLimit-Limit")
	doomed.kill()
	w.eventually("her slot is free", func() bool {
		time.Sleep(100 * time.Millisecond)
		s := ann.subscribe(ticker) // refused while the ticker has no node
		defer s.hangUp()
		return s.status == 200 && s.numberHeader("X-RateLimit-Remaining") == most-1
	})
}

func TestClusterSendsNoWebhookAgainWhileWritesFail(t *testing.T) {
	w := startNodes(t, 1, shop)[0]
	ann, release, hook := w.buyer("ann", "1"), w.provider.hold("hook", replying(200, "")), w.addWebhook("hook", `["budget.topped_up"]`)
	w.platform.post(ann.budgetPath()+"/topup", `{"amount":1}`).expect(200)
	w.eventually("the delivery is under way", w.provider.reaches("hook", 1))
	w.sql("ALTER TABLE caprun_records ADD CONSTRAINT no_room CHECK (false) NOT VALID")
	release()
	w.platform.post(ann.budgetPath()+"/topup", `{"amount":1}`).expectError(503, "OVERLOADED", "database")
	settle()
	w.sql("ALTER TABLE caprun_records DROP CONSTRAINT no_room")
	w.eventually("it is stored", func() bool { return hook.log("").text("data.0.state") == "succeeded" })
	require.Equal(t, 1, w.provider.count("hook"))
}

func TestClusterStopsThoughACommitIsInDoubt(t *testing.T) {
	needCluster(t)
	var toStore *line
	w := start(t, "", onPostgres, func(w *world) { toStore = w.lineToStore() }, asProcess("--drain-timeout=1s"))
	w.sql(`CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(60); RETURN NULL; END';
		CREATE TRIGGER slow AFTER INSERT ON caprun_records EXECUTE FUNCTION slow()`)
	topUp := inBackground(func() *answer { return w.admin.post(w.platformPath("/wallet/topup"), `{"amount":1}`) })
	w.eventually("its commit is under way", func() bool {
		return w.sql("SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'") == "1"
	})
	toStore.cut()
	w.stop()
	require.NotContains(t, []int{200, 503}, topUp().status, "it is known neither to be stored nor to be refused")
}

func TestClusterServesWhileEtcdIsDown(t *testing.T) {
	needCluster(t)
	etcd := startEtcd(t)
	t.Cleanup(func() { require.NoError(t, etcd.Stop()) })
	all := startNodes(t, 2, shop, onPostgres, listedIn(etcd))
	w := all[0]
	buyFor := all.steadyBuyers(50 * time.Millisecond)
	etcd.Kill()
	buyFor(6 * time.Second) // two leases
	require.NoError(t, etcd.Resume())
	buyFor(6 * time.Second)
	append(all, w.addNode()).settle()
}

// steadyBuyers funds eight buyers. The function that it returns has them buy through each node in turn, and every run must succeed.
func (all nodes) steadyBuyers(pause time.Duration) (buyFor func(time.Duration)) {
	w := all[0]
	w.fund("10")
	buyers := atOnce(8, func(i int) user { return w.buyer(fmt.Sprint(i), "10") })
	return func(period time.Duration) {
		for n, end := 0, time.Now().Add(period); time.Now().Before(end); n++ {
			all.via(n/len(buyers), buyers[n%len(buyers)].client).run("draw").expect(200)
			time.Sleep(pause)
		}
	}
}
