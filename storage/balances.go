package storage

import "caprun/internal/money"

// maxCachedBalances bounds each kind, not counting those with a hold open.
const maxCachedBalances = 100_000

// balances are records that nearly every write of a paid run changes. The committer keeps them in memory, so it
// reads each from the disk once, and writes it once for each batch however many runs have changed it. Those of a
// shared store it reads again in each batch.
//
// Only the committer's goroutine uses them.
type balances[Record any] struct {
	table  table[Record]
	shared bool
	// held points to the part of a record that is not stored with it, and is nil if there is none.
	held   func(*Record) *money.Micros
	cached map[string]*balance[Record]
	// undo has the state before the write in progress, and changed lists what the batch must store.
	undo    []undo[Record]
	changed []*balance[Record]
}

type balance[Record any] struct {
	id      string
	record  Record
	changed bool
	// storedHeld is what a shared store has.
	storedHeld money.Micros
}

type undo[Record any] struct {
	balance *balance[Record]
	before  Record
}

func newBalances[Record any](stored table[Record], shared bool, held func(*Record) *money.Micros) balances[Record] {
	return balances[Record]{table: stored, shared: shared, held: held, cached: map[string]*balance[Record]{}}
}

// edit gives the record, or a zero one. Changes to it are undone if the write fails, and are stored only after save.
func (b *balances[Record]) edit(v view, id string) (*balance[Record], error) {
	cached := b.cached[id]
	if cached == nil {
		stored, err := b.table.get(v, id)
		if err != nil {
			return nil, err
		}
		if cached = (&balance[Record]{id: id}); stored != nil {
			cached.record = *stored
		}
		if b.shared && b.held != nil {
			if cached.storedHeld, err = held.getOrZero(v, id); err != nil {
				return nil, err
			}
			*b.held(&cached.record) = cached.storedHeld
		}
		b.cached[id] = cached
	}
	b.undo = append(b.undo, undo[Record]{cached, cached.record})
	return cached, nil
}

func (b *balances[Record]) save(edited *balance[Record]) {
	if !edited.changed {
		edited.changed, b.changed = true, append(b.changed, edited)
	}
}

func (b *balances[Record]) endWrite(failed bool) {
	for i := len(b.undo) - 1; failed && i >= 0; i-- {
		b.undo[i].balance.record = b.undo[i].before
	}
	b.undo = b.undo[:0]
}

func (b *balances[Record]) endBatch(t *tx) {
	for _, changed := range b.changed {
		b.table.put(t, &changed.record, changed.id)
		changed.changed = false
	}
	if b.changed = b.changed[:0]; b.shared {
		b.saveHeld(t)
		clear(b.cached)
	}
	for id, cached := range b.cached { // in random order
		if len(b.cached) <= maxCachedBalances {
			break
		}
		if b.held == nil || *b.held(&cached.record) == 0 {
			delete(b.cached, id)
		}
	}
}

func (b *balances[Record]) saveHeld(t *tx) {
	for id, cached := range b.cached {
		switch {
		case b.held == nil || *b.held(&cached.record) == cached.storedHeld:
		case *b.held(&cached.record) == 0:
			held.delete(t, id)
		default:
			held.put(t, b.held(&cached.record), id)
		}
	}
}
