package health

import (
	"slices"

	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/storage"
)

// ObserveCost adds what a run has cost to the prices that the catalog shows.
func (t *Tracker) ObserveCost(target *manifest.Target, cost money.Micros) {
	t.app(target.Service.ID).edit(target.Name, func(o *observation) {
		o.prices.Add(target.Price.Most(), cost)
		o.unsaved = true
	})
}

// RestorePrices reads those that were saved.
func (t *Tracker) RestorePrices() error {
	stored, err := t.config.Store.Prices()
	for _, observed := range stored {
		if target := t.config.Manifests.Set().Target(observed.Ref); target != nil {
			t.app(target.Service.ID).edit(target.Name, func(o *observation) { o.prices = observed.Prices })
		}
	}
	return err
}

// SavePrices runs now and then. They are only a guide, so a crash may lose the latest.
func (t *Tracker) SavePrices() {
	var saves []storage.Op
	for id, known := range t.apps.Range {
		a := known.(*app)
		a.mu.Lock()
		for name, seen := range a.byName {
			if seen.unsaved {
				prices := seen.prices
				prices.Costs, seen.unsaved = slices.Clone(prices.Costs), false
				saves = append(saves, storage.SavePrices(storage.ObservedPrices{Ref: id.(string) + "/" + name, Prices: prices}))
			}
		}
		a.mu.Unlock()
	}
	if err := t.config.Store.Commit(saves...); err != nil {
		t.config.Directory.Log.Warn("observed prices were not saved", "error", err)
	}
}
