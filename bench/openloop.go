package bench

import (
	"bytes"
	"context"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
)

const (
	openLoopTimeout = 30 * time.Second
	memoryInterval  = 50 * time.Millisecond
)

// Request is a POST, and a part of the right answer to it.
type Request struct{ Path, Key, Body, Echo string }

// OpenLoop sends each request when it is due, on a new connection if all are busy. So a slow server does not slow
// the load, until MaxConnections are waiting for answers.
type OpenLoop struct {
	URL            string
	Requests       []Request
	MaxConnections int
	// Memory reads the server's resident bytes.
	Memory func() (int64, error)
}

// Phase is a stretch of load. With no Rate, each of MaxConnections sends as soon as it has its answer.
type Phase struct {
	Rate     float64
	Duration time.Duration
}

// PhaseResult counts an answer in the phase in which it came. Errors leaves out the 503s.
type PhaseResult struct {
	Result
	// Offered is the rate that was really sent.
	Offered                 float64
	Shed, WithoutRetryAfter int64
	// LateP99Ms is how long after it was due a request was sent: the generator's own part of the latency.
	LateP99Ms    float64
	Connections  int
	PeakResident int64
}

type phaseCounts struct {
	answers, lateness       *tally
	shed, withoutRetryAfter atomic.Int64
}

type dueRequest struct {
	*Request
	due time.Time
}

// openRun is the state of one Run.
type openRun struct {
	OpenLoop
	work              chan dueRequest
	current           atomic.Pointer[phaseCounts]
	sending           sync.WaitGroup
	connections, sent int
}

// Run goes from one phase to the next with no pause, so a backlog carries over. The last waits for every answer.
func (o OpenLoop) Run(ctx context.Context, phases ...Phase) (results []PhaseResult, err error) {
	r := &openRun{OpenLoop: o, work: make(chan dueRequest)}
	results, counts := make([]PhaseResult, len(phases)), make([]phaseCounts, len(phases))
	for i := range counts {
		counts[i].answers, counts[i].lateness = newTally(), newTally()
	}
	for i := 0; i < len(phases) && err == nil; i++ {
		r.current.Store(&counts[i])
		results[i], err = r.offer(ctx, phases[i])
	}
	close(r.work)
	if r.sending.Wait(); err != nil {
		return nil, err
	}
	for i, phase := range phases {
		c, result := &counts[i], &results[i]
		result.Result, result.LateP99Ms = c.answers.result("", phase.Duration), c.lateness.result("", phase.Duration).LatencyMs.P99
		result.Shed, result.WithoutRetryAfter = c.shed.Load(), c.withoutRetryAfter.Load()
	}
	return results, nil
}

// offer drops what it has not sent by the end of the phase.
func (r *openRun) offer(ctx context.Context, phase Phase) (result PhaseResult, err error) {
	start, sentBefore := time.Now(), r.sent
	var memoryRead time.Time
	for now := start; now.Sub(start) < phase.Duration && ctx.Err() == nil; now = time.Now() {
		if now.Sub(memoryRead) > memoryInterval {
			resident, err := r.Memory()
			if err != nil {
				return result, err
			}
			result.PeakResident, memoryRead = max(result.PeakResident, resident), now
		}
		due := now
		if phase.Rate > 0 {
			due = start.Add(time.Duration(float64(r.sent-sentBefore) / phase.Rate * float64(time.Second)))
		}
		time.Sleep(due.Sub(now))
		r.dispatch(dueRequest{&r.Requests[r.sent%len(r.Requests)], due})
		r.sent++
	}
	result.Offered, result.Connections = float64(r.sent-sentBefore)/time.Since(start).Seconds(), r.connections
	return result, ctx.Err()
}

func (r *openRun) dispatch(request dueRequest) {
	select {
	case r.work <- request:
		return
	default:
	}
	if r.connections < r.MaxConnections {
		r.connections++
		r.sending.Go(r.send)
	}
	r.work <- request
}

func (r *openRun) send() {
	w := newWorker(r.URL, "", openLoopTimeout)
	defer w.client.CloseIdleConnections()
	for request := range r.work {
		r.current.Load().lateness.add(nil, time.Since(request.due))
		err := w.post(request.Path, request.Key, request.Body, fasthttp.StatusOK)
		counts := r.current.Load()
		if err != nil && w.response.StatusCode() == fasthttp.StatusServiceUnavailable {
			counts.shed.Add(1)
			if _, err := strconv.ParseUint(string(w.response.Header.Peek(fasthttp.HeaderRetryAfter)), 10, 32); err != nil {
				counts.withoutRetryAfter.Add(1)
			}
			continue
		}
		if w.expected = append(w.expected[:0], request.Echo...); err == nil && !bytes.Contains(w.response.Body(), w.expected) {
			err = errWrongAnswer
		}
		counts.answers.add(err, time.Since(request.due))
	}
}
