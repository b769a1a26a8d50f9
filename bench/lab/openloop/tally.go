package openloop

import (
	"bytes"
	"fmt"
	"net/http"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const maxLatency = time.Hour

// Counts are about the requests that were due in a phase, whenever their answers came.
type Counts struct {
	// Shed counts 503s, which Errors leaves out. Wrong counts successes that lack their echo.
	Sent, Succeeded, Shed, WithoutRetryAfter, Wrong, Errors int64
	ErrorKinds                                              map[string]int64
	// P50Ms and P99Ms are of the successes alone, from when each was due.
	P50Ms, P99Ms float64
	// LateP99Ms is how long after it was due a request was sent: the generator's own part of the latency.
	LateP99Ms     float64
	SentPerSecond float64
	// PerSecond is the exception: it counts the successes that arrived in the phase, so a backlog cannot raise it.
	PerSecond float64
	// MostWaiting is the most connections that waited for answers at once.
	MostWaiting int
}

type tally struct {
	answers           Counts
	sent, arrived     int64
	latency, lateness *hdrhistogram.Histogram
}

func newTally() *tally {
	micros := func() *hdrhistogram.Histogram { return hdrhistogram.New(1, maxLatency.Microseconds(), 3) }
	return &tally{answers: Counts{ErrorKinds: map[string]int64{}}, latency: micros(), lateness: micros()}
}

func record(h *hdrhistogram.Histogram, d time.Duration) {
	_ = h.RecordValue(min(d, maxLatency).Microseconds()) // fails only out of range
}

func (t *tally) addSent(late time.Duration, waiting int) {
	t.sent++
	t.answers.MostWaiting = max(t.answers.MostWaiting, waiting)
	record(t.lateness, late)
}

func (t *tally) addAnswer(c call, a answer, err error) (succeeded bool) {
	counts := &t.answers
	if err == nil && a.status != http.StatusOK && a.status != http.StatusServiceUnavailable {
		err = fmt.Errorf("HTTP %d", a.status)
	}
	switch {
	case err != nil:
		counts.Errors++
		counts.ErrorKinds[err.Error()]++
	case a.status == http.StatusServiceUnavailable:
		counts.Shed++
		if !a.hasRetryAfter {
			counts.WithoutRetryAfter++
		}
	case !bytes.Contains(a.body, c.echo):
		counts.Wrong++
	default:
		counts.Succeeded++
		record(t.latency, time.Since(c.due))
		return true
	}
	return false
}

func (t *tally) counts(duration time.Duration) Counts {
	ms := func(h *hdrhistogram.Histogram, percentile float64) float64 {
		return float64(h.ValueAtPercentile(percentile)) / 1000
	}
	c := t.answers
	c.Sent, c.SentPerSecond, c.PerSecond = t.sent, float64(t.sent)/duration.Seconds(), float64(t.arrived)/duration.Seconds()
	c.P50Ms, c.P99Ms, c.LateP99Ms = ms(t.latency, 50), ms(t.latency, 99), ms(t.lateness, 99)
	return c
}
