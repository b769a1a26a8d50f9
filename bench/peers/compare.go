package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"caprun/bench"
	"caprun/bench/provider"
	"caprun/edge/apiclient"
	"caprun/internal/rawjson"
)

// comparison is one path of caprun's, and the work of nginx's that it is held against.
type comparison struct {
	name          string
	caprun, nginx []request
}

func (l *lab) comparisons() []comparison {
	state, history := l.requests(bench.StateRead), l.requests(bench.HistoryRead)
	return []comparison{
		{"state", state, state},
		{"history", history, history},
	}
}

func (l *lab) requests(read bench.Read) (requests []request) {
	for i, user := range l.fixture.Users {
		params := read.Params(i, int64(i))
		requests = append(requests, request{
			path: l.fixture.ExecutePath(read.Capability), key: user.APIKey.RawKey, body: `{"params":` + params + `}`,
			echo: string(provider.AppendEcho(nil, []byte(user.ID), []byte(params))),
		})
	}
	return requests
}

func (l *lab) compareAll(ctx context.Context) error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(table, "\n%d users, %d connections, medians of %d interleaved runs of %v; the disk syncs in %.2f ms\n\n",
		l.Users, l.Connections, l.Rounds, l.Duration, l.fixture.SyncTime.Seconds()*1000)
	fmt.Fprint(table, "path\tserver\trequests/s\tCPU µs/request\tp99 ms\tcore busy\t\n")
	compared := 0
	for _, c := range l.comparisons() {
		if len(l.Paths) > 0 && !slices.Contains(l.Paths, c.name) {
			continue
		}
		if err := l.compare(ctx, c, table); err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		compared++
	}
	if compared < len(l.Paths) {
		return fmt.Errorf("not all of %v are paths that can be compared", l.Paths)
	}
	fmt.Fprint(table, "\nA ratio above 1 is in caprun's favour.\n")
	return table.Flush()
}

func (l *lab) compare(ctx context.Context, c comparison, table io.Writer) error {
	servers, requests := []contestant{l.caprun, l.nginx}, [][]request{c.caprun, c.nginx}
	for i, server := range servers {
		if err := checkAnswers(ctx, server, requests[i]); err != nil {
			return err
		}
		if _, err := l.runWrk(server, requests[i], l.Connections, time.Second); err != nil { // warms up
			return err
		}
	}
	samples := make([][]sample, len(servers))
	for round := range l.Rounds {
		for i, server := range servers {
			s, err := l.runWrk(server, requests[i], l.Connections, l.Duration)
			if err != nil || ctx.Err() != nil {
				return cmp.Or(ctx.Err(), err)
			}
			fmt.Fprintf(os.Stderr, "%-8s round %d  %-6s %8.0f requests/s\n", c.name, round+1, server.name, s.perSecond)
			samples[i] = append(samples[i], s)
		}
	}
	ours, theirs := medians(samples[0]), medians(samples[1])
	for i, s := range []sample{ours, theirs} {
		fmt.Fprintf(table, "%s\t%s\t%.0f\t%.1f\t%.2f\t%.0f%%\t\n", c.name, servers[i].name, s.perSecond, s.cpuMicros, s.p99Ms, 100*s.busy)
	}
	fmt.Fprintf(table, "%s\tratio\t%.2fx\t%.2fx\t%.2fx\t\t\n", c.name,
		ours.perSecond/theirs.perSecond, theirs.cpuMicros/ours.cpuMicros, theirs.p99Ms/ours.p99Ms)
	return nil
}

// checkAnswers sends each request once, which also fills the caches: wrk looks only at the status.
func checkAnswers(ctx context.Context, server contestant, requests []request) error {
	for _, r := range requests {
		var answer rawjson.Value
		if err := (apiclient.Client{URL: server.url, Key: r.key}).Do(ctx, http.MethodPost, r.path, []byte(r.body), &answer); err != nil {
			return fmt.Errorf("%s: %w", server.name, err)
		}
		if !strings.Contains(string(answer), r.echo) {
			return fmt.Errorf("%s answered %s, which lacks %s", server.name, answer, r.echo)
		}
	}
	return nil
}

func medians(samples []sample) sample {
	return sample{
		perSecond: median(samples, func(s sample) float64 { return s.perSecond }),
		cpuMicros: median(samples, func(s sample) float64 { return s.cpuMicros }),
		p99Ms:     median(samples, func(s sample) float64 { return s.p99Ms }),
		busy:      median(samples, func(s sample) float64 { return s.busy }),
	}
}

func median[Sample any](samples []Sample, figure func(Sample) float64) float64 {
	figures := make([]float64, len(samples))
	for i, s := range samples {
		figures[i] = figure(s)
	}
	slices.Sort(figures)
	return (figures[(len(figures)-1)/2] + figures[len(figures)/2]) / 2
}
