package actors

import (
	"cmp"
	"context"
	"errors"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/manifest"
)

const (
	maxReconnectDelay = 30 * time.Second
	// maxStreamRetry bounds a provider's retry field.
	maxStreamRetry = time.Hour
)

var streamFinished = fanout.Reason{Name: "finished", Message: "the provider has no more events; do not reconnect"}

// upstream keeps one connection to a realtime provider going, for all of a stream's subscribers.
type upstream struct {
	*stream
	call    ProviderCall
	waiters waiters

	// relay is the connection, from when it is asked for until its goroutine has ended.
	relay *relay
	// timer waits for a reconnection, or for the connection to go silent.
	timer  *timer
	lastID string
	// retry is the last reconnection time that the provider has named, on any connection.
	retry *time.Duration

	everOpened bool
	// failures counts connections since the last that brought an event, and refreshed says that the token was
	// replaced among them.
	failures  int
	refreshed bool
}

func (o *owner) joinRealtime(f *flight) {
	query := f.Subscription.Query.Encode()
	key := f.Target.Ref + "?" + query
	s := o.streams[key]
	if s == nil {
		s = o.openStream(key, newHub())
		s.upstream = &upstream{stream: s, call: ProviderCall{Target: f.Target, Query: query}}
		defer s.upstream.connect()
	}
	s.join(f.Subscription, 0)
	if p := s.upstream; !p.everOpened && p.failures == 0 {
		p.waiters = append(p.waiters, f)
		p.waiters.watch(&o.cell, f, p.accept)
		return
	}
	s.upstream.accept(f)
}

func (p *upstream) accept(f *flight) { p.owner.succeed(f, p.owner.Clock.Now()) }

// connect counts connections as polls are counted, so that subscribers who come and go cannot flood a provider.
func (p *upstream) connect() {
	o, target, now := p.owner, p.call.Target, p.owner.Clock.Now()
	if usage, admitted := o.pollWindows.Ensure(target.Ref).Take(now, target.Service.Limits.StatePerMin); !admitted {
		p.reconnectIn(usage.Reset.Sub(now))
		return
	}
	p.call.RequestID = ids.Random("req_")
	if o.user == nil || o.user.useFreshToken(&p.call) {
		p.open()
		return
	}
	o.user.obtainToken(&p.call, func(failure *fault.Error) {
		if p.ended {
			return
		}
		if failure != nil {
			p.failed(failure)
		} else {
			p.open()
		}
	})
}

func (p *upstream) open() {
	o, started := p.owner, p.owner.Clock.Now()
	ctx, cancel := context.WithCancelCause(context.Background())
	r := &relay{call: p.call, hub: p.hub, clock: o.Clock, cancel: cancel, resumed: p.everOpened}
	r.call.LastEventID = p.lastID
	r.heard.Store(&started)
	p.relay = r
	p.watchSilence()

	opened := o.continuation(func(err error) {
		if err == nil {
			o.report(r.call.Target, nil, started, o.Clock.Now())
			p.everOpened = true
			p.waiters.releaseAll(p.accept)
		}
	})
	o.async(func() error { return r.run(ctx, o.Providers, opened) }, func(err error) {
		cancel(nil)
		p.timer.stop()
		p.relay, p.lastID, p.retry = nil, r.call.LastEventID, cmp.Or(r.retry, p.retry)
		if r.events > 0 {
			p.failures, p.refreshed = 0, false
		}
		if errors.Is(err, ErrStreamFinished) {
			o.report(r.call.Target, nil, started, o.Clock.Now())
			p.end(streamFinished)
		}
		if !p.ended {
			failure := o.explain(err)
			if !r.opened {
				o.report(r.call.Target, failure, started, o.Clock.Now())
			}
			if p.failures == 0 && !p.wantsNewToken(failure) && (!r.opened || turnedDown(failure)) {
				tried := attempts{ProviderCall: r.call}
				tried.note(Outcome{Failure: failure}, started, o.Clock.Now())
				o.recordFailure(&tried, true)
			}
			p.failed(failure)
		}
	})
}

func (p *upstream) watchSilence() {
	limit := 2 * p.call.Target.Heartbeat
	left := limit
	if heard := p.relay.heard.Load(); heard != nil {
		left -= p.owner.Clock.Since(*heard)
	}
	if left > 0 {
		p.timer = p.owner.after(left, p.watchSilence)
		return
	}
	p.relay.cancel(fault.New(fault.UpstreamTimeout, "%s sent no event for %v", p.call.Target.Ref, limit))
}

// failed keeps the subscribers on through anything that may pass.
func (p *upstream) failed(failure *fault.Error) {
	o := p.owner
	o.Log.Debug("a provider's stream ended", "capability", p.call.Target.Ref, "error", failure)
	switch {
	case p.wantsNewToken(failure):
		p.refreshed = true
		o.user.distrustToken(&p.call)
		p.connect()
	case turnedDown(failure) || !failure.Retryable && !p.everOpened:
		p.end(fanout.Failed(failure))
	default:
		p.failures++
		p.waiters.releaseAll(p.accept)
		p.reconnectIn(p.delayAfter(failure))
	}
}

// delayAfter lets the provider's retry field replace the first backoff. If failures go on, it is only the least.
func (p *upstream) delayAfter(failure *fault.Error) time.Duration {
	if asked, _ := failure.Delay(); asked > 0 {
		return asked
	}
	wait := min(p.call.Target.Service.Backoff.Delay(p.failures), maxReconnectDelay)
	switch {
	case p.retry == nil || failure == errRestarted:
		return wait
	case p.failures == 1:
		return min(*p.retry, maxStreamRetry)
	}
	return max(wait, min(*p.retry, maxStreamRetry))
}

func (p *upstream) wantsNewToken(failure *fault.Error) bool {
	return failure.Code == fault.AuthExpired && p.owner.user != nil && p.call.Target.Service.OAuth != nil && !p.refreshed
}

func (p *upstream) reconnectIn(wait time.Duration) {
	p.timer = p.owner.after(wait, func() {
		p.owner.askPermit(p.call.Target, func(wait time.Duration) {
			if p.ended {
				return
			}
			if wait > 0 {
				p.reconnectIn(wait)
			} else {
				p.connect()
			}
		})
	})
}

var errRestarted = fault.New(fault.Overloaded, "the stream's settings changed")

// restart replaces the connection, if there is one, with one under the present manifest and credentials.
func (p *upstream) restart() {
	if p.relay != nil {
		p.relay.cancel(errRestarted)
	}
}

func (p *upstream) followManifest() {
	old := p.call.Target
	target := p.owner.Manifest().Target(old.Ref)
	if target == nil || target.Mode != manifest.Realtime || target.Shared != old.Shared {
		p.end(undeclared(old.Ref))
		return
	}
	if p.call.Target = target; target.Service.Revision != old.Service.Revision {
		p.restart()
	}
}

func undeclared(ref string) fanout.Reason {
	return fanout.Failed(fault.New(fault.NotFound, "%s is no longer declared as it was", ref))
}

func (p *upstream) stop(reason fanout.Reason) {
	p.timer.stop()
	p.restart()
	p.waiters.releaseAll(func(f *flight) {
		if reason.Error == nil {
			p.accept(f) // and then told the reason
		} else {
			p.owner.fail(f, reason.Error)
		}
	})
}
