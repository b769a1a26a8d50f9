// Package bench is the load harness behind "caprun bench".
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"caprun/bench/writeup"
	"caprun/edge/apiclient"
)

// Options are the harness's flags.
type Options struct {
	Scenarios   []string      `arg:"" optional:"" name:"scenario" help:"Scenarios to run, in order (all of them)."`
	Users       int           `default:"1000" help:"End users to spread the load over."`
	Connections int           `default:"64" help:"Connections, each with one request at a time."`
	Duration    time.Duration `default:"5s" help:"Length of each scenario."`
	Rate        float64       `placeholder:"N" help:"Operations a second, with latency counted from when each was due. Without it, each connection sends as soon as it has its answer."`
	Subscribers int           `default:"1000" help:"For fanout: open streams."`
	Window      int           `default:"16" help:"For fanout: events that may be on their way at once."`
	Timeout     time.Duration `default:"30s" help:"Time after which a request counts as an error."`
	Tier        string        `default:"caprun-bench" help:"Tier of the benchmark's app. The default is never reached; choose free, pro or enterprise to see limits work."`
	ProviderURL string        `placeholder:"URL" help:"Where the server can reach \"caprun bench provider\". Without it, one is started on loopback."`
	JSON        bool          `help:"Print the report as JSON."`
	Report      string        `placeholder:"FILE.md" help:"Also write the report as Markdown, with an SVG chart beside it. In an existing file, only an earlier report is replaced."`
	Quiet       bool          `help:"Print no progress."`

	// Server is the one to test, with its admin token. Without a URL, Binary is started.
	Server apiclient.Client `kong:"-"`
	Binary string           `kong:"-"`
	// Launcher goes before the server's command, for example to pin it to a core.
	Launcher []string `kong:"-"`
	// MoreCapabilities is YAML that continues the list at the end of manifest.yaml.
	MoreCapabilities string `kong:"-"`
}

func (o *Options) check() error {
	switch {
	case o.Users < 1 || o.Connections < 1 || o.Subscribers < 1 || o.Window < 1:
		return errors.New("--users, --connections, --subscribers and --window must be at least 1")
	case o.Duration <= 0 || o.Timeout <= 0:
		return errors.New("--duration and --timeout must be above zero")
	case o.Rate < 0:
		return errors.New("--rate must not be negative")
	case o.Report != "":
		return writeup.Check(o.Report, sectionName)
	}
	return nil
}

// Run sets up a tenant, runs the scenarios, prints the report and cleans up. A wrong answer is an error, but a
// refusal under load is only a result.
func Run(ctx context.Context, options Options, out, progress io.Writer) (err error) {
	chosen, err := choose(options.Scenarios)
	if err = errors.Join(err, options.check()); err != nil {
		return err
	}
	if options.Quiet {
		progress = io.Discard
	}
	fixture, err := SetUp(ctx, options, progress)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, fixture.Close()) }()

	report := newReport(options, fixture)
	for _, s := range chosen {
		result, err := s.run(ctx, &session{options: options, fixture: fixture, scenario: s.name, progress: progress})
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		if report.Results = append(report.Results, result); ctx.Err() != nil {
			break
		}
	}
	if options.JSON {
		err = report.writeJSON(out)
	} else {
		err = report.writeTable(out)
	}
	if options.Report != "" && ctx.Err() == nil {
		err = errors.Join(err, report.writePage(options))
	}
	return errors.Join(err, report.verdict())
}

// session is one scenario's run.
type session struct {
	options  Options
	fixture  *Fixture
	scenario string
	progress io.Writer
	// onEdge, if set, is called with 0 as the measured load begins, and with 1 as it ends.
	onEdge func(edge int)
}

func (s *session) markEdge(edge int) {
	if s.onEdge != nil {
		s.onEdge(edge)
	}
}
