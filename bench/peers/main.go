// Command peers runs the same work on caprun and on nginx, each pinned to the same core and driven by wrk from
// another, and prints the ratios. It needs Linux, two cores, nginx, wrk and taskset.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/alecthomas/kong"

	"caprun/bench"
	"caprun/bench/process"
)

type options struct {
	Paths       []string      `arg:"" optional:"" enum:"state,hot,history,run,fanout" help:"Paths to compare: ${enum} (all of them)."`
	Binary      string        `default:"bin/caprun" help:"The caprun to measure."`
	Users       int           `default:"1000" help:"End users to spread the load over."`
	Connections int           `default:"64" help:"wrk's connections."`
	Subscribers int           `default:"10000" help:"Open streams, for fanout."`
	Window      int           `default:"16" help:"Events on their way at once, for fanout. It is also run with one."`
	Nchan       string        `default:"/usr/lib/nginx/modules/ngx_nchan_module.so" help:"nginx's Nchan module."`
	Rounds      int           `default:"5" help:"Interleaved runs of each server; the median is reported."`
	Duration    time.Duration `default:"4s" help:"Length of each run, in whole seconds."`
	ServerCore  string        `default:"0" help:"Core for the server that is measured."`
	LoadCore    string        `default:"1" help:"Core for wrk and the provider."`
	Pprof       string        `placeholder:"HOST:PORT" help:"Have caprun serve profiles here."`
}

func main() {
	var o options
	kong.Parse(&o, kong.Name("peers"), kong.Description("Compare caprun with nginx."))
	if len(o.Paths) == 0 {
		for _, path := range paths {
			o.Paths = append(o.Paths, path.name)
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

func pinned(core string, command ...string) []string {
	return append([]string{"taskset", "--cpu-list", core}, command...)
}

// lab is the servers, set up with the same users and the same provider.
type lab struct {
	options
	dir                 string
	fixture             *bench.Fixture
	caprun, nginx, bare contestant
	// module is the one that nginx loads, if any.
	module string
	notes  []string
	// answered counts the requests that wrk has had answered, by server.
	answered map[string]int64
}

type contestant struct {
	name, url string
	pid       int
}

// paths are compared in this order, each on servers of its own.
var paths = []struct {
	name    string
	compare func(*lab, context.Context, io.Writer) error
}{
	{"state", (*lab).compareState},
	{"hot", (*lab).compareHotSpots},
	{"history", (*lab).compareHistory},
	{"run", (*lab).compareRuns},
	{"fanout", (*lab).compareFanout},
}

func run(ctx context.Context, o options) error {
	if err := checkMachine(o); err != nil {
		return err
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(table, "\n%d users, %d connections, medians of %d runs of %v\n\n", o.Users, o.Connections, o.Rounds, o.Duration)
	fmt.Fprint(table, "path\tserver\ta second\tCPU µs each\tp99 ms\tcore busy\t\n")
	notes := []string{"A ratio above 1 is in caprun's favour."}
	for _, path := range paths {
		if !slices.Contains(o.Paths, path.name) {
			continue
		}
		l := &lab{options: o, answered: map[string]int64{}}
		if path.name == "fanout" {
			l.module = o.Nchan
		}
		if err := l.with(ctx, func() error { return path.compare(l, ctx, table) }); err != nil {
			return fmt.Errorf("%s: %w", path.name, err)
		}
		notes = append(notes, l.notes...)
	}
	fmt.Fprintf(table, "\n%s\n", strings.Join(notes, "\n"))
	return table.Flush()
}

// with starts the servers, runs the comparison and stops them.
func (l *lab) with(ctx context.Context, compare func() error) (err error) {
	o := l.options
	if l.dir, err = os.MkdirTemp("", "caprun-peers-"); err != nil {
		return err
	}
	defer os.RemoveAll(l.dir)

	launchers := bench.Launchers{Server: pinned(o.ServerCore, "env", "CAPRUN_PPROF="+o.Pprof), Provider: pinned(o.LoadCore)}
	l.fixture, err = bench.SetUp(ctx, bench.Options{Binary: o.Binary, Users: o.Users, Tier: "caprun-bench"}, os.Stderr, launchers)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.fixture.Close()) }()
	l.caprun = contestant{"caprun", l.fixture.Server.URL, l.fixture.Server.PID()}

	bare, err := process.Start(nil, pinned(o.ServerCore, o.Binary, "bench", "provider", "--listen=127.0.0.1:0")...)
	if err != nil {
		return err
	}
	defer bare.Kill()
	l.bare = contestant{"fasthttp", bare.URL, bare.PID()}

	stopNginx, err := l.startNginx(ctx)
	if err != nil {
		return err
	}
	defer stopNginx()
	return compare()
}

// checkMachine also moves this process to the load core, since it is the subscribers.
func checkMachine(o options) error {
	if runtime.GOOS != "linux" || runtime.NumCPU() < 2 {
		return errors.New("the comparison needs Linux and two cores")
	}
	// Debian keeps nginx where only root's PATH looks.
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin"); err != nil {
		return err
	}
	for _, program := range []string{"nginx", "wrk", "taskset"} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%s is not installed; on Debian: apt-get install nginx wrk util-linux", program)
		}
	}
	if _, err := os.Stat(o.Nchan); err != nil && slices.Contains(o.Paths, "fanout") {
		return errors.New("there is no Nchan module; on Debian: apt-get install libnginx-mod-nchan")
	}
	runtime.GOMAXPROCS(1)
	// Go has raised its own limit on open files, and setting it here makes nginx inherit that.
	var files syscall.Rlimit
	return errors.Join(syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files), syscall.Setrlimit(syscall.RLIMIT_NOFILE, &files),
		exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", o.LoadCore, strconv.Itoa(os.Getpid())).Run())
}
