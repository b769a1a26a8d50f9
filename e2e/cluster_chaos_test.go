package e2e

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	gosse "github.com/tmaxmax/go-sse"
)

const longestOutage = 15 * time.Second

// TestClusterChaos has the load and the audit of TestChaos, and the faults that only a cluster has.
func TestClusterChaos(t *testing.T) {
	needCluster(t)
	database := startPostgres(t)
	t.Cleanup(func() { require.NoError(t, database.Stop()) })
	all := startNodes(t, 3, stormy+"      - {name: counter, mode: realtime, shared: true}\n", inDatabaseOf(database), asNode)
	s := newStorm(all[0])
	s.aimAt(all...)
	s.provider.on("counter", counting)
	probes := atOnce(32, func(i int) user { return s.buyer(fmt.Sprint("probe", i), "0") }) // on every node, wherever shards go

	following, stopFollowing := context.WithCancel(t.Context())
	defer stopFollowing()
	var counters, feeds []*follower
	for _, u := range s.users {
		counters, feeds = append(counters, s.follow(following, u, streamPath("acme/counter"))), append(feeds,
			s.follow(following, u, "/v1/events"))
	}
	stopLoad := s.startLoad()
	suffer := func(fault string, survivors nodes, inflict func()) {
		s.eventually("the load gets through", s.provider.reaches("draw", s.provider.count("draw")+30))
		began := time.Now()
		inflict()
		s.aimAt(survivors...)
		s.eventually("service returns", func() bool { return survivors.serveAll(probes) })
		t.Logf("%s: every node served every user again after %.1f s", fault, time.Since(began).Seconds())
		require.Less(t, time.Since(began), longestOutage)
	}
	rejoin := func(node *world) {
		node.launch()
		all.settle()
		s.aimAt(all...)
	}
	suffer("kill -9", all[:2], all[2].kill)
	rejoin(all[2])
	func() {
		defer all[1].thaw()
		suffer("frozen", nodes{all[0], all[2]}, all[1].freeze)
	}()
	rejoin(all[1])
	suffer("PostgreSQL restarted", all, func() { require.NoError(t, database.Restart()) })
	s.eventually("the load gets through", s.provider.reaches("draw", s.provider.count("draw")+30))
	deeds := stopLoad()

	s.audit(deeds)
	for i, u := range s.users {
		stored := s.wholeLog(u.client, "/v1/events")
		s.eventually("the feed's subscriber has caught up", func() bool { return feeds[i].lastID() == stored[len(stored)-1].Get("id").Str })
		require.Len(t, feeds[i].events(), len(stored))
		for at, event := range feeds[i].events() {
			require.Equal(t, stored[at].Get("id").Str, event.LastEventID)
		}
		counted := len(counters[i].events())
		s.eventually("the counter goes on", func() bool { return len(counters[i].events()) > counted })
		requireNoSilentLoss(t, counters[i].events())
	}
	stopFollowing()
	s.verify() // which stops a node while subscribers reconnect through it
	require.NotContains(t, s.log.String(), "did not finish in time")
}

// serveAll reports whether each user can write through each node.
func (all nodes) serveAll(users []user) bool {
	answers := atOnce(len(all)*len(users), func(i int) *answer { return all.via(i, users[i/len(all)].client).put("/v1/installs/acme", "") })
	return countStatuses(answers)[200] == len(answers)
}

var counterStart = time.Now()

// counting is a provider whose numbers go on whether or not anybody listens.
func counting(c *call) {
	const period = 10 * time.Millisecond
	c.startStream()
	n := int(time.Since(counterStart) / period)
	if last, err := strconv.Atoi(c.header("Last-Event-ID")); err == nil {
		n = last + 1
	}
	for ; c.request.Context().Err() == nil; n++ {
		select {
		case <-c.over:
			return
		case <-time.After(time.Until(counterStart.Add(time.Duration(n) * period))):
			c.write(fmt.Sprintf("id: %d\ndata: %[1]d\n\n", n))
		}
	}
}

func requireNoSilentLoss(t *testing.T, events []gosse.Event) {
	for i := 1; i < len(events); i++ {
		if before, event := events[i-1], events[i]; before.Type != "gap" && event.Type != "gap" {
			n, err := strconv.Atoi(before.Data)
			require.NoError(t, err)
			require.Equal(t, strconv.Itoa(n+1), event.Data)
		}
	}
}

// follower is a subscriber that reconnects to any node, as a browser behind a load balancer does.
type follower struct{ heard atomic.Pointer[[]gosse.Event] }

func (f *follower) events() []gosse.Event { return *f.heard.Load() }

func (f *follower) lastID() string {
	if events := f.events(); len(events) > 0 {
		return events[len(events)-1].LastEventID
	}
	return ""
}

func (s *storm) follow(ctx context.Context, u user, path string) *follower {
	f := new(follower)
	f.heard.Store(new([]gosse.Event))
	stream := client{s.target(), u.key}.open(path)
	go func() {
		var heard []gosse.Event
		for lastID := ""; ctx.Err() == nil; stream = (client{s.target(), u.key}).subscribe(path, "Last-Event-ID", lastID) {
			if stream.status != 200 {
				time.Sleep(100 * time.Millisecond)
				continue
			}
			for event, err := range gosse.Read(stream.stream, nil) {
				if err != nil || event.Type == "close" {
					break
				}
				lastID = event.LastEventID
				if event.Data != "" {
					heard = append(heard, event)
					f.heard.Store(new(slices.Clip(heard)))
				}
			}
			stream.hangUp()
		}
	}()
	return f
}
