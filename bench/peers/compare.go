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
	"time"

	"caprun/bench"
	"caprun/bench/provider"
	"caprun/edge/apiclient"
	"caprun/internal/rawjson"
)

// comparison is one of caprun's paths, and then the peers that it is held against.
type comparison struct {
	name        string
	connections int
	entries     []entry
}

type entry struct {
	contestant
	requests []request
}

func (l *lab) compareState(ctx context.Context, table io.Writer) error {
	state := l.requests(bench.StateRead)
	fixed := slices.Clone(state)
	for i := range fixed {
		fixed[i].path, fixed[i].echo = provider.FixedPath, `"status":"ok"`
	}
	return l.compare(ctx, comparison{"state", l.Connections, []entry{{l.caprun, state}, {l.nginx, state}, {l.bare, fixed}}}, table)
}

// compareHotSpots sends every request through one actor: a user's, and then a shared capability's.
func (l *lab) compareHotSpots(ctx context.Context, table io.Writer) error {
	one, shared := l.requests(bench.StateRead)[:1], l.requests(bench.SharedRead)
	for i := range shared {
		shared[i].echo = bench.SharedRead.Params(i, 0)
	}
	if err := l.compare(ctx, comparison{"one user", l.Connections, []entry{{l.caprun, one}, {l.nginx, one}}}, table); err != nil {
		return err
	}
	return l.compare(ctx, comparison{"shared", l.Connections, []entry{{l.caprun, shared}}}, table)
}

func (l *lab) compareHistory(ctx context.Context, table io.Writer) error {
	history := l.requests(bench.HistoryRead)
	return l.compare(ctx, comparison{"history", l.Connections, []entry{{l.caprun, history}, {l.nginx, history}}}, table)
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

func (l *lab) compare(ctx context.Context, c comparison, table io.Writer) error {
	for _, e := range c.entries {
		if err := checkAnswers(ctx, e.contestant, e.requests); err != nil {
			return err
		}
		if _, err := l.runWrk(e.contestant, e.requests, c.connections, time.Second); err != nil { // warms up
			return err
		}
	}
	samples := make([][]sample, len(c.entries))
	for round := range l.Rounds {
		for i, e := range c.entries {
			s, err := l.runWrk(e.contestant, e.requests, c.connections, l.Duration)
			if err != nil || ctx.Err() != nil {
				return cmp.Or(ctx.Err(), err)
			}
			fmt.Fprintf(os.Stderr, "%-8s round %d  %-8s %8.0f requests/s\n", c.name, round+1, e.name, s.perSecond)
			samples[i] = append(samples[i], s)
		}
	}
	names := make([]string, len(c.entries))
	for i, e := range c.entries {
		names[i] = e.name
	}
	writeRows(table, c.name, names, samples)
	return nil
}

// writeRows takes caprun's samples first.
func writeRows(table io.Writer, path string, servers []string, samples [][]sample) {
	ours := medians(samples[0])
	for i, server := range servers {
		s := medians(samples[i])
		fmt.Fprintf(table, "%s\t%s\t%.0f\t%.1f\t%.2f\t%.0f%%\t\n", path, server, s.perSecond, s.cpuMicros, s.p99Ms, 100*s.busy)
		if i > 0 {
			fmt.Fprintf(table, "%s\tcaprun : %s\t%.2fx\t%.2fx\t%.2fx\t\t\n", path, server, ours.perSecond/s.perSecond, s.cpuMicros/ours.cpuMicros, s.p99Ms/ours.p99Ms)
		}
	}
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
