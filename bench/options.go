package bench

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"caprun/bench/pace"
	"caprun/bench/plan"
	"caprun/bench/threshold"
	"caprun/bench/writeup"
	"caprun/edge/apiclient"
	"caprun/edge/socket"
	"caprun/internal/money"
)

// planUsers is fewer than the scenarios' default, since a plan's users are added to somebody's real server.
const planUsers = 100

// Options are the harness's flags.
type Options struct {
	Scenarios   []string      `arg:"" optional:"" name:"scenario" help:"Scenarios to run, in order (all of them)."`
	Plan        string        `placeholder:"FILE" help:"Run this plan on your own server, in place of the scenarios."`
	Users       int           `default:"1000" help:"End users to spread the load over."`
	Connections int           `default:"64" help:"Connections, each with one request at a time."`
	Duration    time.Duration `default:"5s" help:"Length of each scenario, of a whole plan, or of each try of --find-max."`
	Rate        float64       `placeholder:"N" help:"Operations a second, timed from when each was due (as fast as answers come)."`
	Subscribers int           `default:"1000" help:"For fanout: open streams."`
	Window      int           `default:"16" help:"For fanout: events that may be on their way at once."`
	Timeout     time.Duration `default:"30s" help:"Time after which a request counts as an error."`
	Tier        string        `default:"caprun-bench" help:"The app's tier. Choose free, pro or enterprise to see limits work."`
	ProviderURL string        `placeholder:"URL" help:"Where the server can reach \"caprun bench provider\" (one is started)."`

	Threshold []string `placeholder:"'p99<20ms'" help:"Exit with 99 unless this holds. Others: 'errors<1%', 'rate>500'."`
	FindMax   bool     `help:"Find the highest rate that keeps the thresholds, starting at --rate."`
	MaxRate   float64  `placeholder:"N" help:"For --find-max: never send more operations a second than this."`
	Repeat    int      `default:"1" help:"Times to run everything. \"caprun bench compare\" needs 5 or more."`

	AllowSpending bool   `help:"Let a plan make paid runs and carry out actions."`
	MaxSpend      string `placeholder:"USD" help:"The most that a plan may spend."`
	MaxActions    *int   `placeholder:"N" help:"The most actions that a plan may carry out."`

	JSON   bool        `help:"Print the report as JSON."`
	Report string      `placeholder:"FILE" help:"Also write a page: FILE.html with charts over time, or FILE.md with one chart."`
	Quiet  bool        `help:"Print no progress."`
	IO     socket.Mode `name:"io" default:"auto" enum:"auto,ring,poll" help:"How the load's connections are served: ${enum}."`

	// Given names the flags that were on the command line. They override a plan, and defaults do not.
	Given []string `kong:"-"`
	// Server is the one to test, with its admin token. Without a URL, Binary is started.
	Server apiclient.Client `kong:"-"`
	Binary string           `kong:"-"`
	// Launcher goes before the server's command, for example to pin it to a core.
	Launcher []string `kong:"-"`
	// MoreCapabilities is YAML that continues the list at the end of manifest.yaml.
	MoreCapabilities string `kong:"-"`
	// OnMeasuring, if set, is called after the warm-up. What it returns is called when the measured load has ended.
	OnMeasuring func() (ended func()) `kong:"-"`

	// CallerAudits leaves the books to a caller who has several paid loads going at once.
	CallerAudits bool `kong:"-"`

	// roots are nil for the system's.
	roots *x509.CertPool
}

func (o *Options) gave(flags ...string) bool {
	return slices.ContainsFunc(flags, func(flag string) bool { return slices.Contains(o.Given, flag) })
}

func (o *Options) check() error {
	isRate := func(rate float64) bool { return rate >= 0 && rate <= plan.MaxRate }
	switch {
	case o.Users < 1 || o.Connections < 1 || o.Subscribers < 1 || o.Window < 1 || o.Repeat < 1:
		return errors.New("--users, --connections, --subscribers, --window and --repeat must be at least 1")
	case o.Duration <= 0 || o.Timeout <= 0:
		return errors.New("--duration and --timeout must be above zero")
	case o.Rate < 0:
		return errors.New("--rate must not be negative")
	case !isRate(o.MaxRate) || !isRate(o.Rate) && (o.Plan != "" || o.FindMax):
		return fmt.Errorf("--rate and --max-rate must be from 0 to %d", plan.MaxRate)
	case o.MaxRate > 0 && !o.FindMax:
		return errors.New("--max-rate is only for --find-max")
	case o.Plan != "" && (len(o.Scenarios) > 0 || o.gave("subscribers", "window", "tier", "provider-url")):
		return errors.New("--plan takes no scenario, --subscribers, --window, --tier or --provider-url; the plan says what to run")
	case o.Plan == "" && o.gave("max-spend", "max-actions"):
		return errors.New("--max-spend and --max-actions are only for --plan; the scenarios spend no real money")
	case o.Report != "":
		return writeup.Check(o.Report, sectionName)
	}
	return nil
}

// thresholds adds those of the flags to a plan's, and checks all of them against the rows that the report will have.
func (o *Options) thresholds(ofPlan []threshold.Threshold, rows []string) (all []threshold.Threshold, err error) {
	all = slices.Clone(ofPlan)
	for _, text := range o.Threshold {
		t, err := threshold.Parse(text)
		if err != nil {
			return nil, err
		}
		all = append(all, t)
	}
	for _, t := range all {
		err = errors.Join(err, t.CheckName(rows))
	}
	if o.FindMax && len(all) == 0 {
		err = errors.New("--find-max needs a threshold to keep, such as --threshold 'p99<20ms'")
	}
	return all, err
}

// merge settles each setting that both a plan and a flag can give.
func (o *Options) merge(p *plan.Plan) error {
	if !o.gave("users") {
		o.Users = cmp.Or(p.Users, planUsers)
	}
	if !o.gave("connections") {
		o.Connections = cmp.Or(p.Connections, o.Connections)
	}
	if !o.gave("timeout") {
		o.Timeout = cmp.Or(p.Timeout, o.Timeout)
	}
	written := p.Stages.Duration()
	if !o.gave("duration") && !o.FindMax {
		o.Duration = cmp.Or(written, o.Duration)
	}
	if o.FindMax && !o.gave("rate") && len(p.Stages) > 0 {
		o.Rate = p.Stages[0].To
	}
	if o.gave("rate") || o.FindMax || len(p.Stages) == 0 {
		p.Stages = o.stages()
	} else if o.Duration != written {
		for i, stage := range p.Stages {
			scaled := time.Duration(float64(stage.Duration) * float64(o.Duration) / float64(written))
			p.Stages[i].Duration = max(time.Millisecond, scaled.Round(time.Millisecond))
		}
	}
	p.MaxActions = cmp.Or(o.MaxActions, p.MaxActions)
	if o.MaxSpend != "" {
		amount, err := money.Parse(o.MaxSpend)
		if err != nil {
			return fmt.Errorf("--max-spend %w", err)
		}
		p.MaxSpend = &amount
	}
	return nil
}

// stages are those that the flags ask for. With --find-max, that is its first try.
func (o *Options) stages() pace.Stages {
	if o.FindMax {
		return pace.Steady(min(cmp.Or(o.Rate, firstTry), o.highestRate()), o.Duration)
	}
	return pace.Steady(o.Rate, o.Duration)
}

func (o *Options) highestRate() float64 { return cmp.Or(o.MaxRate, plan.MaxRate) }
