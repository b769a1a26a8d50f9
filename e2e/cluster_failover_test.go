package e2e

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/bench/lab/postgres"
)

// replicated is a primary and a standby of the test's own.
type replicated struct {
	t                *testing.T
	primary, standby *postgres.Cluster
}

func startReplicated(t *testing.T) *replicated {
	r := &replicated{t: t, primary: startPostgres(t)}
	t.Cleanup(func() { require.NoError(t, r.primary.Stop()) })
	var err error
	r.standby, err = r.primary.StartStandby()
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.standby.Stop()) })
	return r
}

// onBoth starts the pair once the test has its turn. The standby's host comes first, where a careless client would stay.
func onBoth(pair **replicated, parameters string) setting {
	return func(w *world) {
		r := startReplicated(w.t)
		*pair, w.options.Store, w.options.EncryptionKey = r, r.standby.URL("postgres", r.primary)+parameters, storeKey
	}
}

func (r *replicated) sql(statement string) string {
	rows, err := r.primary.Query("postgres", statement)
	require.NoError(r.t, err)
	return rows
}

func (r *replicated) makeSynchronous(w *world) {
	require.NoError(r.t, r.primary.Set("synchronous_standby_names", "*"))
	w.eventually("the standby is synchronous", func() bool { return r.sql("SELECT sync_state FROM pg_stat_replication") == "sync" })
}

// leaveStandbyBehind stops it once it has all that was written so far.
func (r *replicated) leaveStandbyBehind(w *world) {
	written := r.sql("SELECT pg_current_wal_flush_lsn()")
	w.eventually("the standby has caught up", func() bool {
		return r.sql("SELECT flush_lsn >= '"+written+"' FROM pg_stat_replication") == "t"
	})
	r.standby.Crash()
}

func (r *replicated) failOver() {
	r.primary.Crash()
	require.NoError(r.t, r.standby.Resume())
	require.NoError(r.t, r.standby.Promote())
}

const waitingCommits = " FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND application_name = 'caprun'"

func (r *replicated) awaitWaitingCommit(w *world) {
	w.eventually("a commit waits for the standby", func() bool { return r.sql("SELECT count(*)"+waitingCommits) != "0" })
}

func (w *world) topUp(key string) *answer {
	return w.admin.post(w.platformPath("/wallet/topup"), `{"amount":500}`, "Idempotency-Key", key)
}

// served repeats a request for as long as the database is being looked for.
func (w *world) served(request func() *answer) (last *answer) {
	w.eventually("the request is served", func() bool {
		last = request()
		return last.status != 503
	})
	return last
}

func TestClusterAcknowledgesNothingThatTheStandbyLacks(t *testing.T) {
	needCluster(t)
	t.Parallel()
	for name, cutWait := range map[string]func(*replicated){
		"the wait is cancelled": func(r *replicated) { r.sql("SELECT pg_cancel_backend(pid)" + waitingCommits) },
		"the session is ended":  func(r *replicated) { r.sql("SELECT pg_terminate_backend(pid)" + waitingCommits) },
		"the primary restarts":  func(r *replicated) { require.NoError(r.t, r.primary.Restart()) },
	} {
		t.Run(name, func(t *testing.T) {
			var r *replicated
			w := start(t, shop, onBoth(&r, "&client_min_messages=error&synchronous_commit=local"), asProcess("--drain-timeout=1s"))
			r.makeSynchronous(w)
			w.topUp("first").expect(200)
			balance := func() *answer { return w.platform.get(w.platformPath("/wallet")) }
			ledger := func() *answer { return w.platform.get(w.platformPath("/wallet/transactions")) }
			before := ledger().expect(200).body

			r.leaveStandbyBehind(w)
			var answered atomic.Bool
			topUp := inBackground(func() *answer {
				defer answered.Store(true)
				return w.topUp("second")
			})
			r.awaitWaitingCommit(w)
			require.Equal(t, string(before), string(ledger().expect(200).body), "reads go on")
			cutWait(r)
			w.eventually("the primary shows the commit", func() bool {
				return r.sql("SELECT count(*) FROM caprun_records WHERE position('top-up' IN key) = 1") == "2"
			})
			ledger().expectError(503, "OVERLOADED", "database")
			require.False(t, answered.Load())

			require.NoError(t, r.standby.Resume())
			topUp().expect(200)
			r.primary.Crash()
			require.NoError(t, r.standby.Promote())
			require.Equal(t, 1000, w.served(balance).expect(200).number("balance"))
			w.served(func() *answer { return w.topUp("second") }).expect(200)
			require.Equal(t, 1000, balance().number("balance"))
			require.NotContains(t, w.process.Log(), "lost writes")
		})
	}
}

func TestClusterCallsNoProviderForARunThatAFailoverLoses(t *testing.T) {
	needCluster(t)
	var r *replicated
	w := start(t, shop, onBoth(&r, ""), asProcess("--drain-timeout=1s"))
	r.makeSynchronous(w)
	w.fund("1")
	ann := w.buyer("ann", "1")
	ann.run("draw").expect(200)

	r.leaveStandbyBehind(w)
	run := inBackground(func() *answer { return ann.run("draw") })
	for range 2 { // the second wait is that of the look-up
		r.awaitWaitingCommit(w)
		r.sql("SELECT pg_cancel_backend(pid)" + waitingCommits)
	}
	r.awaitWaitingCommit(w)
	r.failOver()
	run().expectError(503, "OVERLOADED", "database")
	require.Equal(t, 1, w.provider.count("draw"))
	w.served(func() *answer { return ann.run("draw") }).expect(200)
	require.Equal(t, "[0.98,0][0.02,0]", ann.balances())
	w.verify()
}

func (w *world) revoke(u user) {
	keys := w.served(func() *answer { return w.platform.get(w.platformPath("/api-keys?end_user_id=" + u.id)) })
	w.served(func() *answer { return w.platform.delete(w.platformPath("/api-keys/" + keys.text("data.0.id"))) }).expect(204)
}

// expectKey asks each node.
func (all nodes) expectKey(u user, status int) {
	for i, node := range all {
		node.served(func() *answer { return all.via(i, u.client).get("/v1/installs") }).expect(status)
	}
}

func TestClusterReadsFromNoStandby(t *testing.T) {
	var r *replicated
	all := startNodes(t, 1, acme, onBoth(&r, "&target_session_attrs=prefer-standby"), asNode)
	w := all[0]
	ann := w.newUser("ann")
	all.expectKey(ann, 200)
	r.leaveStandbyBehind(w)
	require.NoError(t, r.standby.Resume())
	require.NoError(t, r.standby.Set("recovery_min_apply_delay", "1h"))

	r.primary.Crash()
	w.eventually("it does without the standby", func() bool { return ann.get("/v1/me").status == 503 })
	require.Contains(t, fails(t, w.environment(), "verify"), "the server is a standby")
	require.NoError(t, r.primary.Resume())
	w.revoke(ann)
	all.expectKey(ann, 401)
}

func TestClusterReloadsAfterLostWrites(t *testing.T) {
	needCluster(t)
	t.Parallel()
	restore := func(r *replicated) {
		r.primary.Crash()
		require.NoError(r.t, r.standby.ResumeAsPrimary())
	}
	for name, test := range map[string]struct {
		nodes int
		lose  func(*replicated)
	}{
		"two nodes fail over":      {2, (*replicated).failOver},
		"two nodes are set back":   {2, restore},
		"a lone server fails over": {1, (*replicated).failOver},
	} {
		t.Run(name, func(t *testing.T) {
			var r *replicated
			settings := []setting{onBoth(&r, "")}
			if test.nodes > 1 {
				settings = append(settings, asNode)
			}
			all := startNodes(t, test.nodes, shop, settings...)
			w := all[0]
			w.fund("10")
			buyers := atOnce(8, func(i int) user { return w.buyer(fmt.Sprint(i), "1") })
			ann, bob := w.newUser("ann"), w.newUser("bob")

			r.leaveStandbyBehind(w)
			all[len(all)-1].restart() // which begins epochs that will be lost
			all.settle()
			w.apply(strings.Replace(shop, "name: weather", "name: climate", 1)).expect(200)
			w.revoke(bob)
			ghost := w.newUser("ghost")
			all.expectKey(ghost, 200)
			all.expectKey(ann, 200)
			for _, buyer := range buyers {
				buyer.put("/v1/installs/shop", `{}`).expect(200)
			}

			test.lose(r)
			w.revoke(ann)
			for _, node := range all {
				w.eventually("the revocation is heard", func() bool { return client{node, ann.key}.get("/v1/me").status == 401 })
			}
			all.expectKey(ghost, 401)
			all.expectKey(bob, 200)
			all.settle()
			for i, buyer := range buyers {
				require.Zero(t, w.served(func() *answer { return buyer.get("/v1/installs") }).expect(200).number("data.#"))
				w.served(func() *answer { return all.via(i, buyer.client).run("draw") }).expect(200)
				all.via(i, buyer.client).execute("shop/climate", "").expect(404)
			}
			require.Contains(t, w.process.Log()+all[len(all)-1].process.Log(), "lost writes")
			w.verify()
		})
	}
}

func TestClusterKeepsItsRunsThroughASynchronousFailover(t *testing.T) {
	var r *replicated
	all := startNodes(t, 2, shop, onBoth(&r, ""), asNode)
	w := all[0]
	r.makeSynchronous(w)
	w.fund("10")
	buyers := atOnce(8, func(i int) user { return w.buyer(fmt.Sprint(i), "1") })
	release := w.provider.hold("draw", (*call).echo)
	runs := inBackground(func() []*answer {
		return atOnce(len(buyers), func(i int) *answer { return all.via(i, buyers[i].client).run("draw", `"idempotency_key":"1"`) })
	})
	w.eventually("the calls are under way", w.provider.reaches("draw", len(buyers)))

	r.primary.Crash()
	require.NoError(t, r.standby.Promote())
	w.served(func() *answer { return w.topUp("after") }).expect(200)
	time.Sleep(time.Second) // for the shards to be taken again
	release()
	require.Equal(t, map[int]int{200: len(buyers)}, countStatuses(runs()))
	require.Equal(t, len(buyers), w.provider.count("draw"))
	require.Equal(t, len(buyers), w.platform.get("/v1/runs?final_state=billed").number("data.#"))
	w.verify()
}
