package storage

import "caprun/internal/catalog"

// ObservedPrices are a capability's.
type ObservedPrices struct {
	Ref    string         `json:"ref"`
	Prices catalog.Prices `json:"prices"`
}

// SavePrices replaces them.
func SavePrices(observed ObservedPrices) Op {
	return func(tx *tx) error {
		prices.put(tx, &observed, observed.Ref)
		return nil
	}
}

// Prices lists those of every capability that has been billed.
func (s *Store) Prices() ([]ObservedPrices, error) {
	return read(s, func(v view) ([]ObservedPrices, error) { return prices.all(v) })
}
