package bench

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
)

const memoryInterval = 50 * time.Millisecond

// OpenLoop sends each request when it is due, on a new connection if all are busy. So a slow server does not slow
// the load, until MaxConnections are waiting for answers.
type OpenLoop struct {
	// Address is the HOST:PORT of a server of plain HTTP.
	Address        string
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
	*encoded
	due time.Time
}

// openRun is the state of one Run.
type openRun struct {
	OpenLoop
	encoded           []encoded
	work              chan dueRequest
	current           atomic.Pointer[phaseCounts]
	sending           sync.WaitGroup
	connections, sent int
}

// Run goes from one phase to the next with no pause, so a backlog carries over. The last waits for every answer.
func (o OpenLoop) Run(ctx context.Context, phases ...Phase) (results []PhaseResult, err error) {
	r := &openRun{OpenLoop: o, work: make(chan dueRequest)}
	for _, request := range o.Requests {
		r.encoded = append(r.encoded, encoded{request.Encode(o.Address), []byte(request.Echo)})
	}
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
		r.dispatch(dueRequest{&r.encoded[r.sent%len(r.encoded)], due})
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
	w := &wire{address: r.Address}
	defer w.close()
	for request := range r.work {
		now := time.Now()
		r.current.Load().lateness.add(nil, now.Sub(request.due))
		err := w.exchange(request.text, now)
		r.current.Load().add(request, &w.response, err)
	}
}

func (c *phaseCounts) add(request dueRequest, response *fasthttp.Response, err error) {
	switch status := response.StatusCode(); {
	case err != nil:
		err = withoutAddresses(err)
	case status == fasthttp.StatusServiceUnavailable:
		c.shed.Add(1)
		if _, err := strconv.ParseUint(string(response.Header.Peek(fasthttp.HeaderRetryAfter)), 10, 32); err != nil {
			c.withoutRetryAfter.Add(1)
		}
		return
	case status != fasthttp.StatusOK:
		err = fmt.Errorf("HTTP %d", status)
	case !bytes.Contains(response.Body(), request.echo):
		err = errWrongAnswer
	}
	c.answers.add(err, time.Since(request.due))
}
