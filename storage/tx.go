package storage

import (
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// view reads the store.
type view struct {
	reader pebble.Reader
	sealer sealer
	// staged holds the changes of the write in progress, with nil for a deletion. Lookups see them; scans do not.
	staged map[string][]byte
}

// tx is the view of one write. Its changes join the batch only if all of its operations succeed.
type tx struct {
	view
	deletedRanges []span
}

func (t *tx) apply(batch *pebble.Batch, ops []Op) error {
	clear(t.staged)
	t.deletedRanges = nil
	for _, op := range ops {
		if err := op(t); err != nil {
			return err
		}
	}
	for key, value := range t.staged {
		// Adding to a batch fails only when the batch is corrupt, which its commit reports too.
		if value == nil {
			_ = batch.Delete([]byte(key), nil)
		} else {
			_ = batch.Set([]byte(key), value, nil)
		}
	}
	for _, s := range t.deletedRanges {
		_ = batch.DeleteRange(s.lower, s.upper, nil)
	}
	return nil
}

// deleteRange is for more rows than one write could list. It takes effect after the write's other changes.
func (t *tx) deleteRange(s span) { t.deletedRanges = append(t.deletedRanges, s) }

func (t *tx) set(key, value []byte) { t.staged[string(key)] = value }
func (t *tx) delete(key []byte)     { t.staged[string(key)] = nil }

// lookup calls use with the value under the key, if there is one. The value is valid only during the call.
func (v view) lookup(key []byte, use func(value []byte) error) error {
	if value, changed := v.staged[string(key)]; changed {
		if value == nil {
			return nil
		}
		return use(value)
	}
	value, closer, err := v.reader.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return errors.Join(use(value), closer.Close())
}

// span is a range of keys, from lower up to but not including upper.
type span struct {
	lower, upper []byte
	newestFirst  bool
}

// before ends the span at the key that continues its prefix with part. An empty part changes nothing.
func (s span) before(part string) span {
	if part != "" {
		s.upper = slices.Concat(s.lower, []byte(part))
	}
	return s
}

func (s span) reversed() span {
	s.newestFirst = true
	return s
}

// errStop ends a scan early without failing it.
var errStop = errors.New("stop the scan")

// scan visits the span in order. The key and value are valid only during the call.
func (v view) scan(s span, visit func(key, value []byte) error) error {
	rows, err := v.reader.NewIter(&pebble.IterOptions{LowerBound: s.lower, UpperBound: s.upper})
	if err != nil {
		return err
	}
	first, next := rows.First, rows.Next
	if s.newestFirst {
		first, next = rows.Last, rows.Prev
	}
	for more := first(); more && err == nil; more = next() {
		err = visit(rows.Key(), rows.Value())
	}
	if errors.Is(err, errStop) {
		err = nil
	}
	return errors.Join(err, rows.Close())
}

func (v view) count(s span) (rows int, err error) {
	err = v.scan(s, func(_, _ []byte) error {
		rows++
		return nil
	})
	return rows, err
}

func (t *tx) deleteAll(s span) error {
	return t.scan(s, func(key, _ []byte) error {
		t.delete(key)
		return nil
	})
}

func (v view) has(key []byte) (found bool, err error) {
	err = v.lookup(key, func([]byte) error {
		found = true
		return nil
	})
	return found, err
}
