package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/bench"
)

func TestOverloadVerdict(t *testing.T) {
	judge := func(spoil func(flood, last *bench.PhaseResult)) error {
		calm := bench.PhaseResult{Result: bench.Result{Succeeded: 100, PerSecond: 100, LatencyMs: bench.Latency{P50: 1, P99: 5}}}
		flood, last := bench.PhaseResult{Shed: 400}, calm
		spoil(&flood, &last)
		return judgeOverload([]bench.PhaseResult{calm, flood, last}, 100)
	}
	require.NoError(t, judge(func(_, _ *bench.PhaseResult) {}))
	require.ErrorContains(t, judge(func(flood, _ *bench.PhaseResult) { flood.WithoutRetryAfter = 1 }), "1 of 400 503s had no Retry-After")
	require.ErrorContains(t, judge(func(_, last *bench.PhaseResult) { last.Shed = 1 }), "did not recover")
	require.ErrorContains(t, judge(func(_, last *bench.PhaseResult) { last.PerSecond = 50 }), "did not recover")
	require.ErrorContains(t, judge(func(_, last *bench.PhaseResult) { last.LatencyMs.P50 = 500 }), "did not recover")
}
