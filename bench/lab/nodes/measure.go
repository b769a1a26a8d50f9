package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"caprun/bench"
	"caprun/bench/lab/usage"
	"caprun/bench/process"
	"caprun/bench/writeup"
)

// way is one route that requests can take to some servers. Its fixtures each have a URL, and share the connections.
type way struct {
	name     string
	servers  []*process.Process
	fixtures []*bench.Fixture
	// oneAtATime gives all connections to one fixture, and the next round's to the next.
	oneAtATime bool
	// books is set for paid runs. It has all the users.
	books *bench.Fixture
}

// sample is one measurement. Times are in microseconds for each request.
type sample struct{ perSecond, latency, nodeCPU, storeCPU, operations, busy float64 }

func rate(s sample) float64 { return s.perSecond }
func cpu(s sample) float64  { return s.nodeCPU }

// samples has one for each round.
type samples []sample

func (all samples) median(figure func(sample) float64) float64 { return writeup.Median(all, figure) }

// ratioTo compares within each round, since the machine's speed drifts between them.
func (all samples) ratioTo(peer samples, figure func(sample) float64) string {
	ratios := make([]float64, len(all))
	for round := range all {
		ratios[round] = figure(all[round]) / figure(peer[round])
	}
	return writeup.Figure(writeup.Median(ratios, func(ratio float64) float64 { return ratio })) + "x"
}

// interleave measures each way in turn, round after round.
func (l *lab) interleave(ctx context.Context, scenario string, connections int, ways []way) ([]samples, error) {
	byWay := make([]samples, len(ways))
	for round := range l.Rounds {
		for i, w := range ways {
			if w.oneAtATime {
				w.fixtures = w.fixtures[round%len(w.fixtures):][:1]
			}
			s, err := l.measureAndAudit(ctx, w, scenario, bench.Options{Connections: connections, Duration: l.Duration, Timeout: time.Minute})
			if err != nil {
				return nil, fmt.Errorf("%s, %s: %w", scenario, w.name, err)
			}
			byWay[i] = append(byWay[i], s)
		}
	}
	return byWay, nil
}

func (l *lab) measureAndAudit(ctx context.Context, w way, scenario string, load bench.Options) (sample, error) {
	if w.books == nil {
		return l.measure(ctx, w, scenario, load)
	}
	before, err := w.books.Books(ctx)
	if err != nil {
		return sample{}, err
	}
	load.CallerAudits = true
	s, err := l.measure(ctx, w, scenario, load)
	after, booksErr := w.books.Books(ctx)
	return s, cmp.Or(err, booksErr, after.Check(before, int64(s.operations), 0))
}

// meter times the CPU of a load in several parts, which all begin and end together.
type meter struct {
	lab     *lab
	servers []*process.Process

	warm, ended       sync.WaitGroup
	begin, end        sync.Once
	nodeCPU, storeCPU time.Duration
	err               error
}

// read leaves the CPU times used so far when it is first called, and those used since then the second time.
func (m *meter) read(beginning bool) {
	store, err := usage.CPUTime(m.lab.database.PID())
	var nodes time.Duration
	for _, server := range m.servers {
		used, serverErr := usage.ExactCPUTime(server.PID())
		nodes, err = nodes+used, errors.Join(err, serverErr)
	}
	m.nodeCPU, m.storeCPU, m.err = nodes-m.nodeCPU, store-m.storeCPU, errors.Join(m.err, err)
	m.lab.onMeasuring(beginning)
}

// run runs one part. One that fails does not keep the others waiting.
func (m *meter) run(ctx context.Context, fixture *bench.Fixture, scenario string, load bench.Options) (bench.Result, error) {
	isWarm, hasEnded := sync.OnceFunc(m.warm.Done), sync.OnceFunc(m.ended.Done)
	defer hasEnded()
	defer isWarm()
	load.OnMeasuring = func() func() {
		isWarm()
		m.warm.Wait()
		m.begin.Do(func() { m.read(true) })
		return func() {
			hasEnded()
			m.ended.Wait()
			m.end.Do(func() { m.read(false) })
		}
	}
	result, err := fixture.Measure(ctx, scenario, load)
	if result.Errors > 0 {
		err = errors.Join(err, fmt.Errorf("requests failed: %v", result.ErrorKinds))
	}
	return result, err
}

func (l *lab) measure(ctx context.Context, w way, scenario string, load bench.Options) (s sample, err error) {
	parts, m := len(w.fixtures), &meter{lab: l, servers: w.servers}
	m.warm.Add(parts)
	m.ended.Add(parts)
	var loads errgroup.Group
	results := make([]bench.Result, parts)
	for i, fixture := range w.fixtures {
		part := load
		part.Connections = (load.Connections + i) / parts
		loads.Go(func() (err error) {
			results[i], err = m.run(ctx, fixture, scenario, part)
			return err
		})
	}
	err = loads.Wait()
	var succeeded float64
	for _, result := range results {
		s.perSecond, s.latency = s.perSecond+result.PerSecond, max(s.latency, 1000*result.LatencyMs.P50)
		succeeded, s.operations = succeeded+float64(result.Succeeded), s.operations+float64(result.Succeeded+result.WarmedUp)
	}
	s.nodeCPU, s.storeCPU = float64(m.nodeCPU.Microseconds())/succeeded, float64(m.storeCPU.Microseconds())/succeeded
	s.busy = m.nodeCPU.Seconds() / load.Duration.Seconds()
	return s, errors.Join(err, m.err, ctx.Err())
}
