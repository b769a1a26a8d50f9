package kv

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"caprun/internal/ids"
	"caprun/internal/pack"
)

// MaxDeletedPerWrite keeps a large deletion from holding up other writes.
const MaxDeletedPerWrite = 256

type retainedKey struct {
	class string
	since time.Time
	key   []byte
}

// keyList is the keys that one row of the aging table deletes.
type keyList [][]byte

// Pack implements pack.Message.
func (l *keyList) Pack(f *pack.Fields) {
	pack.List(f, 1, (*[][]byte)(l), func(key *[]byte, f *pack.Fields) { pack.Bytes(f, 1, key) })
}

// Retain marks the keys for a later Sweep of their class. It stores the time from which their age counts, and not a
// deadline, so that a changed retention applies to what is already stored.
func (tx *Tx) Retain(class string, since time.Time, keys ...[]byte) {
	for _, key := range keys {
		tx.retained = append(tx.retained, retainedKey{class, since, key})
	}
}

// saveRetained writes one row for all of a batch's keys that have the same class and second.
func (tx *Tx) saveRetained() {
	order := func(a, b retainedKey) int {
		return cmp.Or(cmp.Compare(a.class, b.class), cmp.Compare(a.since.Unix(), b.since.Unix()))
	}
	slices.SortStableFunc(tx.retained, order)
	for rest := tx.retained; len(rest) > 0; {
		first, keys := rest[0], keyList(nil)
		for ; len(rest) > 0 && order(first, rest[0]) == 0; rest = rest[1:] {
			keys = append(keys, rest[0].key)
		}
		aging.Put(tx, &keys, first.class, SortableTime(first.since.Truncate(time.Second).Add(time.Second)), ids.Random(""))
	}
	clear(tx.retained)
	tx.retained = tx.retained[:0]
}

// Sweep deletes the keys of a class that were retained before the given time, in several small writes.
func (db *DB) Sweep(ctx context.Context, class string, before time.Time) (err error) {
	due := aging.Under(class).Before(SortableTime(before))
	for more := true; more && err == nil && ctx.Err() == nil; {
		err = db.Commit(func(tx *Tx) (err error) {
			more, err = tx.sweep(&due)
			return err
		})
	}
	return err
}

// sweep deletes the first rows of the span with the keys that they list, and moves the span past them.
func (tx *Tx) sweep(due *Span) (more bool, err error) {
	swept := 0
	err = tx.Scan(*due, func(row, value []byte) error {
		if swept >= MaxDeletedPerWrite {
			due.lower, more = bytes.Clone(row), true
			return ErrStop
		}
		keys, err := aging.decode(tx.View, row, value)
		if err != nil {
			return err
		}
		for _, key := range append(*keys, bytes.Clone(row)) {
			tx.set(key, nil)
		}
		swept += len(*keys)
		return nil
	})
	return more, err
}
