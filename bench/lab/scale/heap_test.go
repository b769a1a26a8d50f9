package main

import (
	"runtime"
	"runtime/pprof"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHeapEstimateFindsAKnownGrowth(t *testing.T) {
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	runtime.MemProfileRate = heapSampleBytes
	profile := func() string {
		var text strings.Builder
		runtime.GC()
		require.NoError(t, pprof.Lookup("heap").WriteTo(&text, 1))
		return text.String()
	}
	sum := func(profile string) float64 {
		heap, err := heapOutsideStore(profile)
		require.NoError(t, err)
		return heap.bytes
	}
	kept := make([]*[1024]byte, 100_000)
	before := sum(profile())
	for i := range kept {
		kept[i] = new([1024]byte)
	}
	after, grown := profile(), float64(len(kept)*1024)
	runtime.KeepAlive(kept)
	require.InEpsilon(t, grown, sum(after)-before, 0.1)
	require.Less(t, sum(strings.ReplaceAll(after, "\tcaprun/bench/lab/scale.", "\tgithub.com/cockroachdb/pebble/v2.")), grown/10)

	_, err := heapOutsideStore("404 page not found\n")
	require.Error(t, err)
}
