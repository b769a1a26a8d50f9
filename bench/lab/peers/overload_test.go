package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/bench/lab/openloop"
)

func TestOverloadVerdict(t *testing.T) {
	judge := func(spoil func(flood, last *phaseResult)) error {
		var calm, flood phaseResult
		calm.Counts, flood.Shed = openloop.Counts{Succeeded: 100, PerSecond: 100, P50Ms: 1, P99Ms: 5}, 400
		last := calm
		spoil(&flood, &last)
		return judgeOverload([]phaseResult{calm, flood, last}, 100)
	}
	require.NoError(t, judge(func(_, _ *phaseResult) {}))
	require.ErrorContains(t, judge(func(flood, _ *phaseResult) { flood.WithoutRetryAfter = 1 }), "1 of 400 503s had no Retry-After")
	require.ErrorContains(t, judge(func(flood, _ *phaseResult) { flood.Quiet.Wrong = 1 }), "1 answers were wrong")
	require.ErrorContains(t, judge(func(_, last *phaseResult) { last.Shed = 1 }), "did not recover")
	require.ErrorContains(t, judge(func(_, last *phaseResult) { last.PerSecond = 50 }), "did not recover")
	require.ErrorContains(t, judge(func(_, last *phaseResult) { last.P50Ms = 500 }), "did not recover")
}
