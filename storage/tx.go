package storage

import (
	"bytes"
	"slices"
	"time"

	"caprun/internal/fault"
	"caprun/internal/pack"
)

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
	shared        bool
	deletedRanges []span
	notices       []Notice
	// aged holds the keys that the batch has noted for retention.
	aged []agedKey
	// While diskIsLow, a write that only adds is refused, unless it says that it cannot wait.
	diskIsLow, cannotWait bool

	// arena holds the batch's keys and values, and encoded the record being stored. Both are used again.
	arena, encoded []byte
	fields         pack.Fields
}

func (t *tx) apply(batch batch, w *write) error {
	agedBefore, noticesBefore := len(t.aged), len(t.notices)
	err := t.checkTenure(w.author.Tenure)
	for i := 0; i < len(w.ops) && err == nil; i++ {
		err = w.ops[i](t)
	}
	switch {
	case err != nil:
	case t.diskIsLow && !t.cannotWait && t.onlyAdds():
		err = errDiskLow
	case t.shared && slices.ContainsFunc(t.staged.rows, func(r row) bool { return len(r.key) > maxKeyBytes }):
		err = fault.New(fault.InvalidParams, "a name or an id is too long to be stored; together they may have %d bytes", maxKeyBytes)
	}
	t.cannotWait = false
	if t.endWrite(err != nil); err != nil {
		t.staged.rows, t.deletedRanges, t.aged, t.notices = t.staged.rows[:0], nil, t.aged[:agedBefore], t.notices[:noticesBefore]
	} else if w.made != nil {
		w.made.notices = t.notices[noticesBefore:]
	}
	t.flush(batch)
	return err
}

var errDiskLow = fault.New(fault.Overloaded, "the disk of caprun's data directory is nearly full, so it takes no new writes").WithRetryAfter(time.Minute)

// onlyAdds is false for revocations and sweeps, and for the end of an action or a delivery: each removes a row.
func (t *tx) onlyAdds() bool {
	return len(t.staged.rows) > 0 && len(t.deletedRanges) == 0 && !slices.ContainsFunc(t.staged.rows, func(r row) bool { return r.value == nil })
}

func (t *tx) flush(batch batch) {
	for _, r := range t.staged.rows {
		batch.Set(r.key, r.value)
	}
	for _, s := range t.deletedRanges {
		batch.DeleteRange(s.lower, s.upper)
	}
	clear(t.staged.rows)
	t.staged.rows, t.staged.latest, t.deletedRanges = t.staged.rows[:0], nil, nil
}

// finish adds what is written once for a whole batch, and returns the number of its entry among the notices.
func (t *tx) finish(batch batch) (seq uint64) {
	t.endBatch(t)
	t.saveAged()
	if t.shared && len(t.notices) > 0 {
		seq, _ = t.logNotices() // a batch that could not read is not committed
	}
	t.notices = nil
	t.flush(batch)
	if t.arena = t.arena[:0]; cap(t.arena)+cap(t.encoded) > maxBatchBytes {
		t.arena, t.encoded = nil, nil
	}
	return seq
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

func (t *tx) deleteAll(s span) error {
	return t.scan(s, func(key, _ []byte) error {
		t.delete(bytes.Clone(key))
		return nil
	})
}
