package bench

import (
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const maxLatency = time.Hour

// Result is one scenario's figures. Only successes count towards the rate and the latency, so that a server
// which refuses quickly does not look fast.
type Result struct {
	Scenario    string  `json:"scenario"`
	Seconds     float64 `json:"seconds"`
	PerSecond   float64 `json:"per_second"`
	Succeeded   int64   `json:"succeeded"`
	RateLimited int64   `json:"rate_limited"`
	Errors      int64   `json:"errors"`
	// Wrong counts answers that claimed success but were not the right ones.
	Wrong int64 `json:"wrong"`
	// Unsent counts the operations of a fixed rate that there was no time left for.
	Unsent     int64            `json:"unsent"`
	ErrorKinds map[string]int64 `json:"error_kinds"`
	LatencyMs  Latency          `json:"latency_ms"`
	// BytesPerSubscriber is the growth of the server's resident memory. It is too low if there was freed memory to use again.
	Subscribers        int   `json:"subscribers,omitzero"`
	BytesPerSubscriber int64 `json:"bytes_per_subscriber,omitzero"`
	// Problem is what a check after the run has found.
	Problem string `json:"problem,omitzero"`
	// WarmedUp counts the successes before the measurement.
	WarmedUp int64 `json:"-"`
}

// Latency is in milliseconds.
type Latency struct {
	P50  float64 `json:"p50"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p99_9"`
	Max  float64 `json:"max"`
}

type tally struct {
	mu     sync.Mutex
	counts Result
	micros *hdrhistogram.Histogram
}

func newTally() *tally {
	return &tally{counts: Result{ErrorKinds: map[string]int64{}}, micros: hdrhistogram.New(1, maxLatency.Microseconds(), 3)}
}

func (t *tally) add(err error, latency time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case err == nil:
		t.counts.Succeeded++
		_ = t.micros.RecordValue(min(max(0, latency), maxLatency).Microseconds()) // fails only out of range
	case errors.Is(err, errRateLimited):
		t.counts.RateLimited++
	case errors.Is(err, errWrongAnswer):
		t.counts.Wrong++
	default:
		t.counts.Errors++
		t.counts.ErrorKinds[err.Error()]++
	}
}

func (t *tally) result(scenario string, elapsed time.Duration) Result {
	t.mu.Lock()
	defer t.mu.Unlock()
	at := func(percentile float64) float64 { return float64(t.micros.ValueAtPercentile(percentile)) / 1000 }
	result := t.counts
	result.Scenario, result.Seconds, result.ErrorKinds = scenario, elapsed.Seconds(), maps.Clone(result.ErrorKinds)
	result.PerSecond = float64(result.Succeeded) / elapsed.Seconds()
	result.LatencyMs = Latency{P50: at(50), P99: at(99), P999: at(99.9), Max: at(100)}
	return result
}
