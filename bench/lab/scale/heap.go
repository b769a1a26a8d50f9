package main

import (
	"fmt"
	"math"
	"strings"
)

// heapSampleBytes is the mean distance between the heap profile's samples. Go's default is too coarse for one user's
// share, and sampling everything would slow the server.
const heapSampleBytes = 16 << 10

// estimate is a number of bytes that was found by sampling.
type estimate struct{ bytes, variance float64 }

// growthEach shares out the growth since an earlier estimate, and gives two standard errors beside it.
func (e estimate) growthEach(before estimate, users int) string {
	growth, margin := e.bytes-before.bytes, 2*math.Sqrt(e.variance+before.variance)
	return fmt.Sprintf("%.0f ± %.0f bytes", growth/float64(users), margin/float64(users))
}

// heapOutsideStore sums a heap profile in Go's text form. It leaves out what was allocated under Pebble, which has a
// fixed limit, and by the profiler itself.
func heapOutsideStore(profile string) (heap estimate, err error) {
	header, records, _ := strings.Cut(profile, "\n")
	var twiceRate float64
	if _, err := fmt.Sscanf(header[strings.LastIndexByte(header, '@')+1:], " heap/%g", &twiceRate); err != nil {
		return heap, fmt.Errorf("%q does not begin a heap profile", header)
	}
	for record := range strings.SplitSeq(records, "\n\n") {
		var objects, bytes int64
		if _, err := fmt.Sscanf(record, "%d: %d", &objects, &bytes); err != nil || objects == 0 ||
			strings.Contains(record, "\tgithub.com/cockroachdb/pebble") || strings.Contains(record, "\truntime/pprof.") {
			continue
		}
		// The text has the samples only. Each stands for more, by the chance that an object of its size is picked.
		size := float64(bytes) / float64(objects)
		chance := 1 - math.Exp(-size/(twiceRate/2))
		heap.bytes += float64(bytes) / chance
		heap.variance += float64(bytes) * size * (1 - chance) / (chance * chance)
	}
	return heap, nil
}
