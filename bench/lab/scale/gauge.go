package main

import (
	"context"
	"errors"
	"net/http"

	"caprun/bench"
	"caprun/edge/apiclient"
)

// gauge reads a server's figures. It keeps its errors, so that a report reads straight through.
type gauge struct {
	*bench.Fixture
	profiles apiclient.Client
	err      error
}

// metric sums the series that begin so.
func (g *gauge) metric(ctx context.Context, series string) float64 {
	sum, err := g.Metric(ctx, series)
	g.err = errors.Join(g.err, err)
	return sum
}

// liveHeap collects twice, since pools outlast one collection.
func (g *gauge) liveHeap(ctx context.Context) estimate {
	const path = "/debug/pprof/heap?gc=1&debug=1"
	var profile []byte
	firstErr := g.profiles.Do(ctx, http.MethodGet, "/debug/pprof/heap?gc=1", nil, nil)
	err := g.profiles.Do(ctx, http.MethodGet, path, nil, &profile)
	heap, parseErr := heapOutsideStore(string(profile))
	g.err = errors.Join(g.err, firstErr, err, parseErr)
	return heap
}

func (g *gauge) residentMiB(ctx context.Context) float64 {
	return g.metric(ctx, "process_resident_memory_bytes") / (1 << 20)
}
