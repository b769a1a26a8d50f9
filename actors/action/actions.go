// Package action sees actions and runs through, from the request to the stored outcome: approval, idempotency, holds,
// retries, and recovery after a crash or a move.
package action

import (
	"caprun/actors/host"
	"caprun/actors/manifests"
	"caprun/actors/outbox"
	"caprun/actors/provider"
	"caprun/actors/request"
	"caprun/actors/tenant"
	"caprun/internal/fault"
	"caprun/storage"
)

// Config is what all users' actions share.
type Config struct {
	Manifests *manifests.Current
	Tenants   *tenant.Tenants
	// Node is this node's id, and empty for a server on its own.
	Node string
	// MayStillWrite reports whether a node may yet store the outcome of an attempt that it has begun.
	MayStillWrite func(node string) bool
}

// Feed is the user's, which another node may have added to.
type Feed interface {
	// CatchUp publishes the events that are stored and not yet known, and then continues.
	CatchUp(then func(error))
}

// Actions is one user's open actions and runs.
type Actions struct {
	Config    *Config
	Writer    *outbox.Writer
	Caller    *provider.Caller
	Responder *request.Responder
	Limiter   *request.Limiter
	Feed      Feed

	byID, byKey map[string]*action
	inputBytes  int
	// keys is locked, by the hash of an idempotency key, until the first request with it is stored.
	keys host.KeyedLock
}

func (all *Actions) actor() *host.Actor { return all.Writer.Actor }

// Resume takes up the stored ones, after a restart or a move.
func (all *Actions) Resume(records []storage.Execution) {
	for _, record := range records {
		a := all.newAction(&record)
		a.open()
		a.resume()
	}
}

// Drain answers the callers that wait for a retry, which will not come on this node.
func (all *Actions) Drain() {
	for _, a := range all.byID {
		if a.timer.Running() {
			a.waiters.ReleaseAll(a.report)
		}
	}
}

// Resign leaves everything to the actor's next copy, but for the attempts under way.
func (all *Actions) Resign() {
	all.Drain()
	for _, a := range all.byID {
		a.timer.Stop()
	}
}

// refuse turns a request away without counting it.
func (all *Actions) refuse(req *request.InFlight, failure *fault.Error) {
	all.Limiter.Peek(req, all.actor().Now())
	all.Responder.Fail(req, failure)
}
