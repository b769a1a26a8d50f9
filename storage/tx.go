package storage

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"caprun/internal/fault"
	"caprun/internal/pack"
)

// view reads the store.
type view struct {
	reader pebble.Reader
	sealer sealer
	// staged is nil outside a write. Lookups see its changes; scans do not.
	staged *changes
}

// changes are those of the write in progress, in order. A nil value is a deletion.
type changes struct {
	rows []row
	// latest finds a key's last row. It is made only for a write so large that a search would be slow.
	latest map[string]int
}

type row struct{ key, value []byte }

const maxSearchedRows = 32

func (c *changes) find(key []byte) (value []byte, changed bool) {
	if c == nil {
		return nil, false
	}
	if len(c.rows) > maxSearchedRows && c.latest == nil {
		c.latest = make(map[string]int, len(c.rows))
		for i, r := range c.rows {
			c.latest[string(r.key)] = i
		}
	}
	if c.latest != nil {
		at, changed := c.latest[string(key)]
		return c.rows[at].value, changed
	}
	for _, r := range slices.Backward(c.rows) {
		if bytes.Equal(r.key, key) {
			return r.value, true
		}
	}
	return nil, false
}

// tx is the committer's view. A write's changes join the batch only if all of its operations succeed.
type tx struct {
	view
	*books
	deletedRanges []span
	// aged holds the keys that the batch has noted for retention.
	aged []agedKey
	// While diskIsLow, a write that only adds is refused, unless it says that it cannot wait.
	diskIsLow, cannotWait bool

	// arena holds the batch's keys and values, and encoded the record being stored. Both are used again.
	arena, encoded []byte
	fields         pack.Fields
}

func (t *tx) apply(batch *pebble.Batch, ops []Op) (err error) {
	agedBefore := len(t.aged)
	for i := 0; i < len(ops) && err == nil; i++ {
		err = ops[i](t)
	}
	if err == nil && t.diskIsLow && !t.cannotWait && t.onlyAdds() {
		err = errDiskLow
	}
	t.cannotWait = false
	if t.endWrite(err != nil); err != nil {
		t.staged.rows, t.deletedRanges, t.aged = t.staged.rows[:0], nil, t.aged[:agedBefore]
	}
	t.flush(batch)
	return err
}

var errDiskLow = fault.New(fault.Overloaded, "the disk of caprun's data directory is nearly full, so it takes no new writes").WithRetryAfter(time.Minute)

// onlyAdds is false for revocations and sweeps, and for the end of an action or a delivery: each removes a row.
func (t *tx) onlyAdds() bool {
	return len(t.staged.rows) > 0 && len(t.deletedRanges) == 0 && !slices.ContainsFunc(t.staged.rows, func(r row) bool { return r.value == nil })
}

// flush ignores errors: adding to a batch fails only when the batch is corrupt, which its commit reports too.
func (t *tx) flush(batch *pebble.Batch) {
	for _, r := range t.staged.rows {
		if r.value == nil {
			_ = batch.Delete(r.key, nil)
		} else {
			_ = batch.Set(r.key, r.value, nil)
		}
	}
	for _, s := range t.deletedRanges {
		_ = batch.DeleteRange(s.lower, s.upper, nil)
	}
	clear(t.staged.rows)
	t.staged.rows, t.staged.latest, t.deletedRanges = t.staged.rows[:0], nil, nil
}

// finish adds what is written once for a whole batch.
func (t *tx) finish(batch *pebble.Batch) {
	t.endBatch(t)
	t.saveAged()
	t.flush(batch)
	if t.arena = t.arena[:0]; cap(t.arena)+cap(t.encoded) > maxBatchBytes {
		t.arena, t.encoded = nil, nil
	}
}

// key is valid until the batch ends.
func (t *tx) key(space keyspace, parts ...string) []byte {
	start := len(t.arena)
	t.arena = space.appendKey(t.arena, parts)
	return t.arena[start:]
}

// deleteRange is for more rows than one write could list. It takes effect after the write's other changes.
func (t *tx) deleteRange(s span) { t.deletedRanges = append(t.deletedRanges, s) }

func (t *tx) delete(key []byte) { t.set(key, nil) }

func (t *tx) set(key, value []byte) {
	if t.staged.latest != nil {
		t.staged.latest[string(key)] = len(t.staged.rows)
	}
	t.staged.rows = append(t.staged.rows, row{key, value})
}

// lookup calls use with the value under the key, if there is one. The value is valid only during the call.
func (v view) lookup(key []byte, use func(value []byte) error) error {
	if value, changed := v.staged.find(key); changed {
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
		t.delete(bytes.Clone(key))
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
