package kv

import "crypto/rand"

// KeptInvalidations is how many entries the log keeps. A process that falls further behind is told InvalidationsMissed.
const KeptInvalidations = 10_000

// InvalidationKind says what has changed. The kinds are stored, and nodes of different releases read each other's.
type InvalidationKind string

// These are the kinds that this package raises. Its callers define more.
const (
	// OwnershipTaken says that a shard has a new epoch.
	OwnershipTaken InvalidationKind = "tenure"
	// InvalidationsMissed says that anything may have changed.
	InvalidationsMissed InvalidationKind = "missed"
)

// Invalidation tells those who cache a record that it is out of date. A shared store logs it in the write that made
// the change, so no node can miss one.
type Invalidation struct {
	Kind      InvalidationKind `json:"kind"`
	ID        string           `json:"id,omitzero"`
	Ownership Ownership        `json:"tenure,omitzero"`
}

// Invalidate tells all subscribers of a change, if the write succeeds.
func (tx *Tx) Invalidate(kind InvalidationKind, id string) {
	tx.invalidations = append(tx.invalidations, Invalidation{Kind: kind, ID: id})
}

// madeInvalidations are those of one write. In a shared store, seq is the number of their entry in the log.
type madeInvalidations struct {
	list []Invalidation
	seq  uint64
}

// loggedInvalidation has a nonce if it is the first of its entry. The nonce tells the entry apart from an earlier
// one with the same number, which the database has lost.
type loggedInvalidation struct {
	Invalidation
	Nonce string `json:"nonce,omitzero"`
}

// logInvalidations stores all of a batch's invalidations as the log's next entry.
func (tx *Tx) logInvalidations() (seq uint64, err error) {
	seq, err = invalidationHead.GetOrZero(tx.View)
	seq++
	invalidationHead.Put(tx, &seq)
	entry := make([]loggedInvalidation, len(tx.invalidations))
	for i, invalidation := range tx.invalidations {
		entry[i].Invalidation = invalidation
	}
	entry[0].Nonce = rand.Text()
	invalidations.Put(tx, &entry, SortableSeq(seq))
	if seq > KeptInvalidations {
		invalidations.Delete(tx, SortableSeq(seq-KeptInvalidations))
	}
	return seq, err
}
