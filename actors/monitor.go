package actors

import (
	"fmt"
	"time"

	"caprun/internal/health"
	"caprun/internal/manifest"
)

// monitorPrefix goes before a capability's app/name.
const monitorPrefix = "health:"

// monitor is the actor of one capability's health. Every node has its own, since each has its own way to the provider.
type monitor struct {
	cell
	health health.Tracker
}

type (
	// healthReport is how one caller's attempt went.
	healthReport struct {
		target *manifest.Target
		caller string
		outage bool
	}
	// permitRequest asks whether a retry or a poll may go. The reply is how long to wait before asking again, or zero.
	permitRequest struct{ target *manifest.Target }
)

func newMonitor() *monitor {
	m := new(monitor)
	m.behavior = m
	return m
}

func (m *monitor) load() (func(), error) { return func() {}, nil }

func (m *monitor) handle(c *call) {
	switch request := c.request.(type) {
	case healthReport:
		m.record(request)
	case permitRequest:
		c.answer(m.health.Permit(m.Clock.Now(), request.target.Service.Backoff))
	case manifestChanged, drain:
	default:
		panic(fmt.Sprintf("a monitor cannot handle %T", request))
	}
}

func (m *monitor) record(report healthReport) {
	service, wasDown := report.target.Service, m.health.Down()
	if troubled := &m.activity(service.ID).troubled; report.outage {
		m.health.Failed(m.Clock.Now(), report.caller, service.Backoff)
		troubled.Store(report.target.Name, nil)
	} else {
		m.health.Succeeded()
		troubled.Delete(report.target.Name)
	}
	switch down := m.health.Down(); {
	case down && !wasDown:
		m.Log.Warn("provider is down; retries and polls are held back", "capability", report.target.Ref)
	case wasDown && !down:
		m.Log.Info("provider is back", "capability", report.target.Ref)
	}
}

// askPermit continues with zero if a retry or a poll may go now, or else with the time to wait.
func (c *cell) askPermit(target *manifest.Target, then func(wait time.Duration)) {
	if !c.activity(target.Service.ID).isTroubled(target.Name) {
		then(0)
		return
	}
	var wait time.Duration
	c.async(func() (err error) {
		wait, err = ask[time.Duration](c.directory, monitorPrefix+target.Ref, permitRequest{target})
		return err
	}, func(err error) {
		if err != nil {
			wait = target.Service.Backoff.Delay(1)
		}
		then(wait)
	})
}
