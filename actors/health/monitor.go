package health

import (
	"time"

	"caprun/actors/host"
	"caprun/internal/breaker"
	"caprun/internal/fault"
	"caprun/internal/manifest"
)

// MonitorPrefix goes before a capability's app/name, to name its monitor.
const MonitorPrefix = "health:"

// monitor is the actor of one capability's circuit breaker. Every node has its own, since each has its own route to
// the provider.
type monitor struct {
	actor   host.Actor
	tracker *Tracker
	breaker breaker.Breaker
}

type (
	// report is how one caller's attempt went.
	report struct {
		target *manifest.Target
		caller string
		outage bool
	}
	// permitRequest asks whether a retry or a poll may go. The reply is how long to wait before asking again, or zero.
	permitRequest struct{ target *manifest.Target }
)

// Report takes the outcome of an attempt, which one actor has made.
func (t *Tracker) Report(target *manifest.Target, caller string, failure *fault.Error, at time.Time) {
	if failure != nil && failure.Code == fault.Overloaded {
		return // caprun's own limit says nothing about the provider
	}
	a, outage := t.app(target.Service.ID), breaker.IsOutage(failure)
	a.edit(target.Name, func(seen *observation) { seen.calls.Add(at, outage) })
	if _, failing := a.failing.Load(target.Name); outage || failing {
		t.config.Directory.Tell(MonitorPrefix+target.Ref, report{target, caller, outage})
	}
}

// AskPermit continues in the asking actor, with zero if a retry or a poll may go now, or else with the time to wait.
func (t *Tracker) AskPermit(asking *host.Actor, target *manifest.Target, then func(wait time.Duration)) {
	if _, failing := t.app(target.Service.ID).failing.Load(target.Name); !failing {
		then(0)
		return
	}
	var wait time.Duration
	asking.Async(func() (err error) {
		wait, err = host.Ask[time.Duration](t.config.Directory, MonitorPrefix+target.Ref, permitRequest{target})
		return err
	}, func(err error) {
		if err != nil {
			wait = target.Service.Backoff.Delay(1)
		}
		then(wait)
	})
}

// NewMonitor makes the actor of one capability.
func (t *Tracker) NewMonitor() (*host.Actor, host.Behavior) {
	m := &monitor{tracker: t}
	return &m.actor, m
}

func (m *monitor) Load() (func(), error) { return func() {}, nil }

func (m *monitor) Handle(call *host.Call) {
	switch message := call.Message.(type) {
	case report:
		m.record(message)
	case permitRequest:
		call.Answer(m.breaker.Permit(m.actor.Now(), message.target.Service.Backoff))
	default:
		call.Unhandled()
	}
}

func (m *monitor) record(r report) {
	service, wasDown := r.target.Service, m.breaker.Down()
	failing := &m.tracker.app(service.ID).failing
	if r.outage {
		m.breaker.Failed(m.actor.Now(), r.caller, service.Backoff)
		failing.Store(r.target.Name, nil)
	} else {
		m.breaker.Succeeded()
		failing.Delete(r.target.Name)
	}
	switch down := m.breaker.Down(); {
	case down && !wasDown:
		m.actor.Log().Warn("provider is down; retries and polls are held back", "capability", r.target.Ref)
	case wasDown && !down:
		m.actor.Log().Info("provider is back", "capability", r.target.Ref)
	}
}
