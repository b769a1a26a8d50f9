package edge

import (
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/valyala/fasthttp"

	"caprun/actors/request"
	"caprun/internal/codec"
	"caprun/internal/limit"
	"caprun/internal/metrics"
)

func (x *exchange) writeUsage(usage limit.Usage) {
	if usage.Limit == 0 {
		return
	}
	x.setNumberHeader("X-RateLimit-Limit", int64(usage.Limit))
	x.setNumberHeader("X-RateLimit-Remaining", int64(usage.Remaining))
	x.setNumberHeader("X-RateLimit-Reset", usage.Reset.Add(time.Second-1).Unix())
}

func (x *exchange) writeResult(result *request.Result) error {
	execution := result.Execution
	if execution != nil {
		x.setHeader("X-Execution-Id", execution.ID)
	}
	x.noteReplay(result.Replayed)
	switch {
	case result.Failure != nil:
		return result.Failure
	case result.Answer != nil:
		x.writeState(result)
	case execution.State.Open():
		return x.writeOpenAction(execution)
	case execution.IsRun():
		x.writeRaw(fasthttp.StatusOK, runAnswer(execution))
	default:
		x.writeRaw(fasthttp.StatusOK, result.Body)
	}
	return nil
}

func (x *exchange) noteReplay(replayed bool) {
	if replayed {
		x.setHeader("Idempotent-Replayed", "true")
	}
}

func (x *exchange) writeState(result *request.Result) {
	answer := result.Answer
	x.edge.reads.count(result.Cache)
	x.setHeader("X-Cache", string(result.Cache))
	x.setNumberHeader(fasthttp.HeaderAge, int64(result.Age/time.Second))
	if unchanged := x.header(fasthttp.HeaderIfNoneMatch); len(unchanged) > 0 && matchesETag(string(unchanged), answer.ETag) {
		x.setHeader(fasthttp.HeaderETag, answer.ETag)
		x.ctx.SetStatusCode(fasthttp.StatusNotModified)
		return
	}
	encoding := x.encodingFor(len(answer.Body))
	if encoding == codec.Identity {
		x.setHeader(fasthttp.HeaderETag, answer.ETag)
	} else {
		x.setHeader(fasthttp.HeaderETag, "W/"+answer.ETag) // the same answer, in other bytes
	}
	x.writeEncoded(fasthttp.StatusOK, answer.Encoded(encoding))
}

func matchesETag(ifNoneMatch, etag string) bool {
	for candidate := range strings.SplitSeq(ifNoneMatch, ",") {
		if candidate = strings.TrimSpace(candidate); candidate == "*" || strings.TrimPrefix(candidate, "W/") == etag {
			return true
		}
	}
	return false
}

type stateCounters struct{ hit, miss, stale prometheus.Counter }

func newStateCounters(m *metrics.Metrics) stateCounters {
	of := func(status request.CacheStatus) prometheus.Counter {
		return m.StateReads.WithLabelValues(string(status))
	}
	return stateCounters{of(request.Hit), of(request.Miss), of(request.Stale)}
}

func (c stateCounters) count(status request.CacheStatus) {
	switch status {
	case request.Hit:
		c.hit.Inc()
	case request.Miss:
		c.miss.Inc()
	case request.Stale:
		c.stale.Inc()
	}
}
