// Command peers runs the same work on caprun and on nginx or PostgreSQL, each pinned to the same core and driven from
// another, and prints the ratios. It needs Linux, two cores, nginx, Nchan, wrk, PostgreSQL and taskset.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"caprun/bench/writeup"
)

type options struct {
	Paths       []string      `arg:"" optional:"" enum:"state,hot,history,run,postgres,fanout,latency,cores,overload" help:"What to measure: ${enum} (all of them)."`
	Binary      string        `default:"bin/caprun" help:"The caprun to measure."`
	Against     string        `placeholder:"BINARY" help:"Another caprun, as one more peer for state, history and run."`
	Report      string        `placeholder:"FILE.md" help:"Also write the tables as Markdown, with an SVG chart beside them. In an existing file, only an earlier report is replaced."`
	Users       int           `default:"1000" help:"End users to spread the load over."`
	Connections int           `default:"64" help:"Connections of wrk and pgbench."`
	Subscribers int           `default:"10000" help:"Open streams, for fanout."`
	Window      int           `default:"16" help:"Events on their way at once, for fanout. It is also run with one."`
	Nchan       string        `default:"/usr/lib/nginx/modules/ngx_nchan_module.so" help:"nginx's Nchan module."`
	Rounds      int           `default:"5" help:"Interleaved runs of each server; the median is reported."`
	Duration    time.Duration `default:"4s" help:"Length of each run, and of each phase of overload, in whole seconds."`
	ServerCore  string        `default:"0" help:"Core for the server that is measured."`
	LoadCore    string        `default:"1" help:"Core for the load and the provider."`
	Pprof       string        `placeholder:"HOST:PORT" help:"Have caprun serve profiles here."`
}

// paths are measured in this order, each on servers of its own.
var paths = []struct {
	name    string
	measure func(*lab, context.Context) error
}{
	{"state", (*lab).compareState},
	{"hot", (*lab).compareHotSpots},
	{"history", (*lab).compareHistory},
	{"run", (*lab).compareRuns},
	{"postgres", (*lab).comparePostgres},
	{"fanout", (*lab).compareFanout},
	{"latency", (*lab).compareLatency},
	{"cores", (*lab).compareCores},
	{"overload", (*lab).measureOverload},
}

func main() {
	var o options
	kong.Parse(&o, kong.Name("peers"), kong.Description("Compare caprun with nginx and PostgreSQL."))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

func (o options) wants(path string) bool { return len(o.Paths) == 0 || slices.Contains(o.Paths, path) }

func (o options) check() error {
	switch {
	case min(o.Users, o.Connections, o.Subscribers, o.Window, o.Rounds) < 1:
		return errors.New("--users, --connections, --subscribers, --window and --rounds must be at least 1")
	case o.Duration < time.Second || o.Duration%time.Second != 0:
		return errors.New("--duration must be a whole number of seconds")
	case o.Report != "":
		return writeup.Check(o.Report, sectionName)
	}
	return nil
}

// run goes on after a path has failed, so that one failure does not cost the other figures.
func run(ctx context.Context, o options) (err error) {
	if err := errors.Join(o.check(), prepareMachine(o)); err != nil {
		return err
	}
	found := newResults(o)
	for _, path := range paths {
		if !o.wants(path.name) || ctx.Err() != nil {
			continue
		}
		l := &lab{options: o, results: found, runsAnswered: map[string]int64{}}
		failure := l.open(ctx, path.name == "fanout")
		if failure == nil {
			failure = path.measure(l, ctx)
		}
		if failure = errors.Join(failure, l.close()); failure != nil {
			err, found.failed = errors.Join(err, fmt.Errorf("%s: %w", path.name, failure)), append(found.failed, path.name)
		}
	}
	section := found.section(o)
	fmt.Printf("\n%s\n", section.Settings)
	for _, table := range section.Tables {
		err = errors.Join(err, table.Print(os.Stdout))
	}
	if o.Report != "" && len(section.Tables) > 0 && ctx.Err() == nil {
		err = errors.Join(err, section.Write(o.Report))
	}
	return err
}
