package storage

import (
	"caprun/internal/catalog"
	"caprun/storage/kv"
)

// ObservedPrices are what a capability's runs have cost.
type ObservedPrices struct {
	Ref    string         `json:"ref"`
	Prices catalog.Prices `json:"prices"`
}

// SavePrices replaces a capability's observed prices.
func SavePrices(observed ObservedPrices) Op {
	return func(tx *kv.Tx) error {
		prices.Put(tx, &observed, observed.Ref)
		return nil
	}
}

// Prices lists those of every capability that has been billed.
func (s *Store) Prices() ([]ObservedPrices, error) {
	return kv.Read(s.DB, func(v kv.View) ([]ObservedPrices, error) { return prices.All(v) })
}
