package e2e

import (
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestClusterTakesOverADeadNodesWorkUnasked(t *testing.T) {
	all := startNodes(t, 3, strings.Replace(shop, "mode: state}", "mode: state, refreshInterval: 1}", 1))
	w, doomed := all[0], all[2]
	w.fund("1")
	ann := all.userOn(doomed, func(name string) user { return w.buyer(name, "1") })
	var afterDeath atomic.Bool
	var delivered atomic.Int64
	w.provider.on("hook", func(c *call) {
		if afterDeath.Load() {
			delivered.Add(1)
			c.reply(200, "")
		} else {
			c.hang()
		}
	})
	const endpoints = 20 // so that some of their senders are on the node
	for range endpoints {
		w.addWebhook("hook", `["budget.topped_up"]`)
	}
	w.platform.post(ann.budgetPath()+"/topup", `{"amount":1}`).expect(200)
	w.eventually("the deliveries are under way", w.provider.reaches("hook", endpoints))
	ann.execute("shop/weather", "").expect(200)
	w.provider.on("draw", (*call).hang)
	ann.post(runPath, `{"capability":"draw"}`, "Prefer", "wait=0").expect(202)
	w.provider.on("safe", atFirst(1, busyFor("5")))
	ann.post(runPath, `{"capability":"safe"}`, "Prefer", "wait=1").expect(202)
	require.Equal(t, "[1,0.02][0,0.02]", ann.balances())

	doomed.kill()
	afterDeath.Store(true)
	polled := w.provider.count("weather")
	w.eventually("her poll goes on", w.provider.reaches("weather", polled+3))
	w.eventually("her retry is made", w.provider.reaches("safe", 2))
	w.eventually("every delivery is made", func() bool { return delivered.Load() >= endpoints })
	w.eventually("her holds are resolved", func() bool { return ann.balances() == "[0.99,0][0.01,0]" }) // that wakes no actor
	require.Equal(t, 1, w.provider.count("draw"))
	require.Equal(t, 1, w.platform.get("/v1/runs?final_state=failed").number("data.#"))
	w.verify()
}

func TestClusterLosesNoOutcomeWhenNodesComeAndGo(t *testing.T) {
	const users = 24
	all := startNodes(t, 2, shop+strings.TrimPrefix(oauthAcme, "\napps:\n"))
	w := all[0]
	w.fund("1")
	buyers := atOnce(users, func(i int) user { return w.buyer(fmt.Sprint(i), "1").install(longAgo) })
	releaseRuns, releaseTokens := w.provider.hold("draw", (*call).echo), w.provider.hold("token", granting)
	each := func(request func(user) *answer) func() []*answer {
		return inBackground(func() []*answer { return atOnce(users, func(i int) *answer { return request(buyers[i]) }) })
	}
	run := func(u user) *answer { return u.run("draw", `"idempotency_key":"1"`) }
	page := func(u user) *answer { return u.execute("acme/transactions", "") }
	waiting := []func() []*answer{each(run), each(page)}
	w.eventually("the calls are under way", w.provider.reaches("draw", users))
	w.eventually("the refreshes are under way", w.provider.reaches("token", users))

	stopped := inBackground(all[1].process.Stop)
	nodes{w}.settle()
	nodes{w, w.addNode()}.settle()                   // this one never sees the other among the members
	waiting = append(waiting, each(run), each(page)) // these reach the actors' new copies
	settle()
	releaseRuns()
	releaseTokens()
	for _, answers := range waiting {
		require.Equal(t, map[int]int{200: users}, countStatuses(answers()))
	}
	require.NoError(t, stopped())
	require.Equal(t, [2]int{users, users}, [2]int{w.provider.count("draw"), w.provider.count("token")})
	require.Equal(t, users, w.platform.get("/v1/runs?final_state=billed&limit=100").number("data.#"))
	w.verify()
}

func (w *world) freeze() { require.NoError(w.t, w.process.Signal(syscall.SIGSTOP)) }

// thaw expects the node to find that it was given up.
func (w *world) thaw() {
	require.NoError(w.t, w.process.Signal(syscall.SIGCONT))
	w.expectExit("no longer in the cluster")
}

func (w *world) expectExit(reason string) {
	defer w.kill()
	select {
	case <-w.process.Exited():
	case <-time.After(patience):
		w.t.Fatal("the node went on:\n", w.process.Log())
	}
	require.Error(w.t, w.process.Stop())
	require.Contains(w.t, w.process.Log(), reason)
}

func TestClusterGivesAThawedNodeNoSecondCall(t *testing.T) {
	all := startNodes(t, 2, shop)
	w, frozen := all[0], all[1]
	w.fund("1")
	ann := all.userOn(frozen, func(name string) user { return w.buyer(name, "0.03") })
	release := w.provider.hold("draw", (*call).echo)
	w.provider.on("safe", atFirst(1, busyFor("2")))
	ann.post(runPath, `{"capability":"draw"}`, "Prefer", "wait=0").expect(202)
	ann.post(runPath, `{"capability":"safe"}`, "Prefer", "wait=1").expect(202)
	frozen.freeze()
	defer func() {
		if frozen.process != nil {
			frozen.kill()
		}
	}()
	release()
	// When it thaws, it has an answer to bill, a retry that is due, and a request for a budget that is spent by then.
	late := inBackground(func() *answer { return client{frozen, ann.key}.run("draw") })
	w.eventually("its runs are taken over", func() bool { return ann.balances() == "[0.99,0][0.01,0]" })
	ann.run("draw").expect(200)
	ann.run("draw").expect(200)
	frozen.thaw()
	require.NotEqual(t, 200, late().status)
	require.Equal(t, [2]int{3, 2}, [2]int{w.provider.count("draw"), w.provider.count("safe")})
	require.Equal(t, "[0.97,0][0.03,0]", ann.balances())
	w.verify()
}

func TestClusterAnswersANodeThatIsStopping(t *testing.T) {
	all := startNodes(t, 2, strings.Replace(stormy, "timeout: 1", "timeout: 20", 1))
	w := all[0]
	users := atOnce(16, func(i int) user { return w.newUser(fmt.Sprint(i)) })
	for range 3 {
		stopping := all[1]
		load := inBackground(func() []*answer {
			return atOnce(len(users), func(i int) (last *answer) {
				for last == nil || last.status == 200 {
					last = client{&world{t: t, url: stopping.url}, users[i].key}.execute("acme/transactions", "")
				}
				return last
			})
		})
		w.eventually("the load is under way", w.provider.reaches("transactions", w.provider.count("transactions")+200))
		require.NoError(t, stopping.process.Stop())
		require.NotContains(t, stopping.process.Log(), "did not finish in time")
		require.Equal(t, map[int]int{0: len(users)}, countStatuses(load()), "each is served until the port closes")
		all[1] = w.addNode()
		all.settle()
	}
}
