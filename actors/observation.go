package actors

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"caprun/internal/catalog"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/storage"
)

const (
	healthCheckInterval = 30 * time.Second
	healthChecksAtOnce  = 16
)

// observations are what calls have shown of an app, for the catalog. Every call adds to them and one listing reads
// thousands, so they are behind a lock and not behind an actor.
type observations struct {
	mu     sync.Mutex
	check  catalog.Signs
	byName map[string]*observation
}

type observation struct {
	signs   catalog.Signs
	prices  catalog.Prices
	unsaved bool
}

func (o *observations) edit(capability string, change func(*observation)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byName[capability] == nil {
		put(&o.byName, capability, new(observation))
	}
	change(o.byName[capability])
}

// Observed is a capability's standing.
type Observed struct {
	Least, Median, Most money.Micros
	Availability        catalog.Availability
	// At is zero if nothing has been seen since the start.
	At time.Time
}

// Observed reads it.
func (r *Runtime) Observed(target *manifest.Target) (seen Observed) {
	var (
		known observation
		check catalog.Signs
	)
	if activity, active := r.apps.Load(target.Service.ID); active {
		o := &activity.(*appActivity).observations
		o.mu.Lock()
		defer o.mu.Unlock()
		if o.byName[target.Name] != nil {
			known = *o.byName[target.Name]
		}
		if target.Service.HealthCheckURL != "" {
			check = o.check
		}
	}
	seen.Least, seen.Median, seen.Most = known.prices.Range(target.Price.Most())
	seen.Availability, seen.At = known.signs.Availability(check)
	return seen
}

func (r *Runtime) observeCost(target *manifest.Target, cost money.Micros) {
	r.activity(target.Service.ID).observations.edit(target.Name, func(o *observation) {
		o.prices.Add(target.Price.Most(), cost)
		o.unsaved = true
	})
}

func (r *Runtime) restorePrices() error {
	stored, err := r.Store.Prices()
	for _, observed := range stored {
		if target := r.Manifest().Target(observed.Ref); target != nil {
			r.activity(target.Service.ID).observations.edit(target.Name, func(o *observation) { o.prices = observed.Prices })
		}
	}
	return err
}

// savePrices runs now and then. They are only a guide, so a crash may lose the latest.
func (r *Runtime) savePrices() {
	var saves []storage.Op
	r.apps.Range(func(app, activity any) bool {
		o := &activity.(*appActivity).observations
		o.mu.Lock()
		defer o.mu.Unlock()
		for name, known := range o.byName {
			if prices := known.prices; known.unsaved {
				prices.Costs, known.unsaved = slices.Clone(prices.Costs), false
				saves = append(saves, storage.SavePrices(storage.ObservedPrices{Ref: app.(string) + "/" + name, Prices: prices}))
			}
		}
		return true
	})
	if err := r.Store.Commit(saves...); err != nil {
		r.Log.Warn("observed prices were not saved", "error", err)
	}
}

// checkHealth runs at the start, after each manifest, and then at intervals.
func (r *Runtime) checkHealth(ctx context.Context) {
	for {
		var checks errgroup.Group
		checks.SetLimit(healthChecksAtOnce)
		for _, service := range r.Manifest().Services() {
			if service.HealthCheckURL != "" && ctx.Err() == nil {
				checks.Go(func() error {
					well, o := r.Providers.CheckHealth(ctx, service), &r.activity(service.ID).observations
					o.mu.Lock()
					defer o.mu.Unlock()
					o.check.Add(r.Clock.Now(), !well)
					return nil
				})
			}
		}
		_ = checks.Wait() // none fails
		select {
		case <-ctx.Done():
			return
		case <-r.applied:
		case <-r.Clock.After(healthCheckInterval):
		}
	}
}
