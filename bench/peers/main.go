// Command peers runs the same work on caprun and on nginx, each pinned to the same core and driven by wrk from
// another, and prints the ratios. It needs Linux, two cores, nginx, wrk and taskset.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"caprun/bench"
	"caprun/bench/process"
)

type options struct {
	Paths       []string      `arg:"" optional:"" help:"Paths to compare (all of them)."`
	Binary      string        `default:"bin/caprun" help:"The caprun to measure."`
	Users       int           `default:"1000" help:"End users to spread the load over."`
	Connections int           `default:"64" help:"wrk's connections."`
	Rounds      int           `default:"5" help:"Interleaved runs of each server; the median is reported."`
	Duration    time.Duration `default:"4s" help:"Length of each run, in whole seconds."`
	ServerCore  string        `default:"0" help:"Core for the server that is measured."`
	LoadCore    string        `default:"1" help:"Core for wrk and the provider."`
	Pprof       string        `placeholder:"HOST:PORT" help:"Have caprun serve profiles here."`
}

func main() {
	var o options
	kong.Parse(&o, kong.Name("peers"), kong.Description("Compare caprun with nginx."))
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
}

type contestant struct {
	name, url string
	pid       int
}

func run(ctx context.Context, o options) (err error) {
	if err := checkMachine(); err != nil {
		return err
	}
	l := &lab{options: o}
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
	return l.compareAll(ctx)
}

func checkMachine() error {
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
	return nil
}
