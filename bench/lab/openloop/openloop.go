// Package openloop sends each request when it is due, so that a slow server does not slow the load.
//
// It must send several times what a server can answer, from one core. So one goroutine serves all connections through
// epoll, and a request costs one write and one read. A goroutine for each connection would add a read that finds
// nothing, and two hand-overs.
package openloop

import (
	"context"
	"errors"
	"net/netip"
	"time"
)

const (
	watchInterval = 50 * time.Millisecond
	drainTimeout  = 30 * time.Second
	// quietConnections are enough for the quiet sender's requests to wait for several seconds each.
	quietConnections = 64
)

// Loop is a load on one server of plain HTTP.
type Loop struct {
	// Address is an IPv4 address and a port.
	Address string
	// Requests are sent in turn.
	Requests []Request
	// Connections are opened before the first phase. While all are waiting for answers, nothing more is sent.
	Connections int
	// QuietRequests, if there are any, are sent at QuietRate a second on connections of their own, and counted apart.
	QuietRequests []Request
	QuietRate     float64
	// Watch, if set, is called as each phase begins and ends, and often in between.
	Watch func(phase int) error
}

// Phase is a stretch of load. With no Rate, each connection sends as soon as it has its answer.
type Phase struct {
	Rate     float64
	Duration time.Duration
}

// Result is one phase's figures.
type Result struct {
	Counts
	Quiet Counts
}

// run is the state of one Run.
type run struct {
	Loop
	*network
	main, quiet *sender
}

// Run goes from one phase to the next with no pause, so a backlog carries over. At the end it waits for every answer.
func (l Loop) Run(ctx context.Context, phases ...Phase) ([]Result, error) {
	address, err := netip.ParseAddrPort(l.Address)
	if err != nil {
		return nil, err
	}
	r := &run{Loop: l}
	if r.network, err = newNetwork(address); err != nil {
		return nil, err
	}
	defer r.close()
	if r.Watch == nil {
		r.Watch = func(int) error { return nil }
	}
	if r.main, err = newSender(r.network, l.Requests, l.Connections); err != nil {
		return nil, err
	}
	if r.quiet, err = newSender(r.network, l.QuietRequests, quietConnections); err != nil {
		return nil, err
	}
	for i, phase := range phases {
		if err := r.offer(ctx, i, phase); err != nil {
			return nil, err
		}
	}
	if err := r.drain(ctx); err != nil {
		return nil, err
	}
	results := make([]Result, len(phases))
	for i, phase := range phases {
		results[i] = Result{r.main.tallies[i].counts(phase.Duration), r.quiet.tallies[i].counts(phase.Duration)}
	}
	return results, nil
}

// offer drops what it has not sent by the end of the phase.
func (r *run) offer(ctx context.Context, index int, phase Phase) error {
	start := time.Now()
	r.main.beginPhase(start, phase.Rate)
	r.quiet.beginPhase(start, r.QuietRate)
	var watched time.Time
	for now := start; now.Sub(start) < phase.Duration; now = time.Now() {
		if now.Sub(watched) > watchInterval {
			watched = now
			if err := errors.Join(ctx.Err(), r.Watch(index)); err != nil {
				return err
			}
		}
		r.quiet.sendDue(now)
		behind := r.main.sendDue(now)
		if err := r.receive(!behind); err != nil {
			return err
		}
	}
	return r.Watch(index)
}

// drain is one more phase, whose own figures are dropped, so that late answers do not add to the last phase's rate.
func (r *run) drain(ctx context.Context) error {
	start := time.Now()
	r.main.beginPhase(start, 0)
	r.quiet.beginPhase(start, 0)
	for r.main.waiting()+r.quiet.waiting() > 0 && time.Since(start) < drainTimeout {
		if err := errors.Join(ctx.Err(), r.receive(true)); err != nil {
			return err
		}
	}
	for _, c := range r.open {
		r.fail(c, errors.New("no answer"))
	}
	return nil
}
