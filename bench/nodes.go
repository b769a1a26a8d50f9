package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"caprun/bench/process"
	"caprun/bench/writeup"
	"caprun/edge/apiclient"
	"caprun/internal/apikey"
)

// NodesOptions are the flags of the measurement of a cluster.
type NodesOptions struct {
	Binary   string        `default:"bin/caprun" help:"The caprun to measure."`
	Rounds   int           `default:"3" help:"Interleaved runs of each way; the median is reported."`
	Duration time.Duration `default:"3s" help:"Length of each run."`
	Report   string        `placeholder:"FILE.md" help:"Also write the table as Markdown. In an existing file, only an earlier report is replaced."`
}

// Services are a cluster's PostgreSQL and etcd.
type Services struct {
	Store, Etcd string
	StoreCPU    func() (time.Duration, error)
	StoreBytes  func() (float64, error)
}

const (
	nodesUsers       = 2000
	nodesConnections = 64
)

// way is one route that requests can take, and the processes that work on it.
type way struct {
	name    string
	fixture *Fixture
	servers []*process.Process
}

// cost is one run. Times are in microseconds.
type cost struct{ perSecond, alone, nodeCPU, storeCPU, runs float64 }

// Nodes sends the same users' requests to the node that has their actors and to one that does not, beside one server on Pebble.
func Nodes(ctx context.Context, o NodesOptions, services Services) (err error) {
	if o.Rounds < 1 || o.Duration <= 0 {
		return errors.New("--rounds and --duration must be above zero")
	}
	options := Options{Binary: o.Binary, Users: nodesUsers / 2, Tier: "caprun-bench"}
	single, err := SetUp(ctx, options, os.Stderr)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, single.Close()) }()
	var nodes []*process.Process
	env := []string{"CAPRUN_ADMIN_TOKEN=" + single.Admin.Key, "CAPRUN_ENCRYPTION_KEY=" + apikey.New(""), "CAPRUN_STORE=" + services.Store}
	for range 2 {
		node, startErr := process.Start(env, o.Binary, "serve", "--listen=127.0.0.1:0", "--cluster-listen=127.0.0.1:0", "--cluster-etcd", services.Etcd)
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, node.Stop()) }()
		nodes = append(nodes, node)
	}
	options.Users, options.ProviderURL, options.Server = nodesUsers, single.ProviderURL, apiclient.Client{URL: nodes[0].URL, Key: single.Admin.Key}
	home, err := SetUp(ctx, options, os.Stderr) // it goes with the database, so it needs no Close
	if err == nil {
		err = keepLocalUsers(ctx, home)
	}
	if err != nil {
		return err
	}
	away := *home
	away.Admin.URL = nodes[1].URL
	table, err := compareWays(ctx, o, services, []way{
		{"one server, on Pebble", single, []*process.Process{single.Server}}, {"the actor's own node", home, nodes}, {"forwarded", &away, nodes},
	})
	if err == nil && o.Report != "" {
		err = writeup.Section{Name: "nodes", Settings: "`make bench-cluster` on " + writeup.Machine() + ".", Tables: []writeup.Table{table}}.Write(o.Report)
	}
	return errors.Join(err, table.Print(os.Stdout))
}

// keepLocalUsers drops those whose requests the fixture's node forwards.
func keepLocalUsers(ctx context.Context, f *Fixture) error {
	g, forwarded := &gauge{Fixture: f}, 0.0
	f.Users = slices.DeleteFunc(f.Users, func(user apiclient.Tenant) bool {
		before := forwarded
		g.err = errors.Join(g.err, apiclient.Client{URL: f.Admin.URL, Key: user.APIKey.RawKey}.Do(ctx, http.MethodGet, "/v1/installs", nil, nil))
		forwarded = g.metric(ctx, "caprun_forwarded_total")
		return forwarded != before
	})
	return g.err
}

func compareWays(ctx context.Context, o NodesOptions, services Services, ways []way) (table writeup.Table, err error) {
	table.Caption = fmt.Sprintf("Medians of %d runs of %v, with %d connections and with one.", o.Rounds, o.Duration, nodesConnections)
	table.Header = []string{"Path", "Way", "A second", "caprun's CPU, µs each", "PostgreSQL's", "Median latency with one connection, µs"}
	chosen, _ := choose([]string{"state", "history", "run"}) // all three exist
	var bytesBefore, runs float64
	for _, path := range chosen {
		if bytesBefore, err = services.StoreBytes(); err != nil {
			return table, err
		}
		runs = 0
		costs := make([][]cost, len(ways))
		for round := range o.Rounds * len(ways) {
			i := round % len(ways)
			measured, err := ways[i].measure(ctx, path, o.Duration, services)
			if err != nil {
				return table, fmt.Errorf("%s, %s: %w", path.name, ways[i].name, err)
			}
			if costs[i] = append(costs[i], measured); i > 0 {
				runs += measured.runs
			}
		}
		for i, w := range ways {
			median := func(figure func(cost) float64) string { return writeup.Count(writeup.Median(costs[i], figure)) }
			table.Add(path.name, w.name, median(func(c cost) float64 { return c.perSecond }), median(func(c cost) float64 { return c.nodeCPU }),
				median(func(c cost) float64 { return c.storeCPU }), median(func(c cost) float64 { return c.alone }))
		}
	}
	bytes, err := services.StoreBytes()
	table.Notef("The table and its index grew by %s bytes for each paid run, with rows that were not yet vacuumed.", writeup.Count((bytes-bytesBefore)/runs))
	return table, err
}

func (w way) measure(ctx context.Context, path scenario, duration time.Duration, services Services) (c cost, err error) {
	var used [2][2]time.Duration // the nodes' and the store's, before the load and after it
	s := &session{fixture: w.fixture, progress: io.Discard, options: Options{Connections: nodesConnections, Duration: duration, Timeout: time.Minute}}
	s.onEdge = func(edge int) {
		var readErr error
		used[edge][1], readErr = services.StoreCPU()
		err = errors.Join(err, readErr)
		for _, server := range w.servers {
			cpu, readErr := process.CPUTime(server.PID())
			used[edge][0], err = used[edge][0]+cpu, errors.Join(err, readErr)
		}
	}
	busy, busyErr := path.run(ctx, s)
	s.onEdge, s.options.Connections, s.options.Duration = nil, 1, duration/3
	alone, aloneErr := path.run(ctx, s)
	if err = errors.Join(err, busyErr, aloneErr, ctx.Err(), (&Report{Results: []Result{busy, alone}}).verdict()); busy.Errors+alone.Errors > 0 {
		err = errors.Join(err, fmt.Errorf("requests failed: %v %v", busy.ErrorKinds, alone.ErrorKinds))
	}
	each := func(of int) float64 {
		return float64((used[1][of] - used[0][of]).Microseconds()) / float64(busy.Succeeded)
	}
	return cost{busy.PerSecond, 1000 * alone.LatencyMs.P50, each(0), each(1), float64(busy.Succeeded + busy.warmedUp + alone.Succeeded + alone.warmedUp)}, err
}
