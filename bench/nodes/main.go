// Command nodes measures what a shared store and a second node cost. It needs PostgreSQL and etcd.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"caprun/bench"
	"caprun/bench/etcd"
	"caprun/bench/postgres"
	"caprun/bench/process"
)

func main() {
	var options bench.NodesOptions
	kong.Parse(&options, kong.Name("nodes"), kong.Description("Measure requests that are forwarded between nodes."))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, options)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "nodes:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, options bench.NodesOptions) (err error) {
	database, err := postgres.Start()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, database.Stop()) }()
	members, err := etcd.Start()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, members.Stop()) }()
	return bench.Nodes(ctx, options, bench.Services{
		Store: database.URL("postgres"), Etcd: members.Address,
		StoreCPU: func() (time.Duration, error) { return process.CPUTime(database.PID()) },
		StoreBytes: func() (float64, error) {
			size, err := database.Query("postgres", "SELECT pg_total_relation_size('caprun_records')")
			if err != nil {
				return 0, err
			}
			return strconv.ParseFloat(size, 64)
		},
	})
}
