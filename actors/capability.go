package actors

import (
	"fmt"
	"time"

	"caprun/internal/health"
	"caprun/internal/manifest"
)

const maxSharedSnapshots = 10_000

// capability is the actor of one capability.
type capability struct {
	owner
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

func newCapability() *capability {
	a := new(capability)
	a.behavior, a.maxSnapshots = a, maxSharedSnapshots
	return a
}

func (a *capability) load() (func(), error) {
	polls, err := a.Store.Polls(a.identity)
	return func() { a.resumePolls(polls) }, err
}

func (a *capability) handle(c *call) {
	switch request := c.request.(type) {
	case *flight:
		request.call = c
		a.serve(request)
	case tileRequest:
		c.answer(a.tiles(a.snapshots.Get(request.key)))
	case healthReport:
		a.recordHealth(request)
	case permitRequest:
		c.answer(a.health.Permit(a.Clock.Now(), request.target.Service.Backoff))
	case manifestChanged:
		a.followManifest()
	case drain:
		a.drain()
	default:
		panic(fmt.Sprintf("a capability's actor cannot handle %T", request))
	}
}

func (a *capability) recordHealth(report healthReport) {
	service, wasDown := report.target.Service, a.health.Down()
	if troubled := &a.activity(service.ID).troubled; report.outage {
		a.health.Failed(a.Clock.Now(), report.caller, service.Backoff)
		troubled.Store(report.target.Name, nil)
	} else {
		a.health.Succeeded()
		troubled.Delete(report.target.Name)
	}
	switch down := a.health.Down(); {
	case down && !wasDown:
		a.Log.Warn("provider is down; retries and polls are held back", "capability", a.identity)
	case wasDown && !down:
		a.Log.Info("provider is back", "capability", a.identity)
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
		wait, err = ask[time.Duration](c.directory, target.Ref, permitRequest{target})
		return err
	}, func(err error) {
		if err != nil {
			wait = target.Service.Backoff.Delay(1)
		}
		then(wait)
	})
}
