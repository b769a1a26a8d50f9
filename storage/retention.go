package storage

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"caprun/internal/ids"
)

// Retention is how long each kind of record is kept once it is finished.
type Retention struct {
	Executions time.Duration
	// Confirmations covers actions that were denied or expired, and so never ran.
	Confirmations time.Duration
	Idempotency   time.Duration
	// Events covers feeds, and the log of webhook deliveries.
	Events time.Duration
}

// An aging class is a set of records with one retention. The rows hold the time from which age counts, not a
// deadline, so that a changed setting applies to what is already stored.
const (
	agingExecutions    = "executions"
	agingConfirmations = "confirmations"
	agingIdempotency   = "idempotency"
	agingEvents        = "events"
	agingExpired       = "expired" // counted from when the record is of no more use
	// keyed marks the records that an idempotency key replays, which must not go before it does.
	keyed = "+key"
)

const maxDeletedPerWrite = 256

type agedKey struct {
	class string
	since time.Time
	key   []byte
}

// age notes that the keys are to be deleted once their class's retention has passed.
func (t *tx) age(class string, since time.Time, keys ...[]byte) {
	for _, key := range keys {
		t.aged = append(t.aged, agedKey{class, since, key})
	}
}

// saveAged writes one row for all of a batch's keys that have the same class and second.
func (t *tx) saveAged() {
	order := func(a, b agedKey) int {
		return cmp.Or(cmp.Compare(a.class, b.class), cmp.Compare(a.since.Unix(), b.since.Unix()))
	}
	slices.SortStableFunc(t.aged, order)
	for rest := t.aged; len(rest) > 0; {
		first, keys := rest[0], keyList(nil)
		for ; len(rest) > 0 && order(first, rest[0]) == 0; rest = rest[1:] {
			keys = append(keys, rest[0].key)
		}
		aging.put(t, &keys, first.class, sortableTime(first.since.Truncate(time.Second).Add(time.Second)), ids.Random(""))
	}
	clear(t.aged)
	t.aged = t.aged[:0]
}

func sortableTime(t time.Time) string { return fmt.Sprintf("%016x", max(0, t.UnixMicro())) }

// Sweep deletes what has outlived its retention, in writes small enough not to hold up others.
func (s *Store) Sweep(ctx context.Context, now time.Time, retention Retention) error {
	for _, class := range []struct {
		name string
		keep time.Duration
	}{
		{agingIdempotency, retention.Idempotency},
		{agingExecutions, retention.Executions},
		{agingExecutions + keyed, max(retention.Executions, retention.Idempotency)},
		{agingConfirmations, retention.Confirmations},
		{agingConfirmations + keyed, max(retention.Confirmations, retention.Idempotency)},
		{agingEvents, retention.Events},
		{agingExpired, 0},
	} {
		due := aging.under(class.name).before(sortableTime(now.Add(-class.keep)))
		for more := true; more && ctx.Err() == nil; {
			if err := s.Commit(func(tx *tx) (err error) {
				more, err = tx.sweep(&due)
				return err
			}); err != nil {
				return err
			}
		}
	}
	return nil
}

// sweep deletes the first rows of the span with what they name, and moves the span past them.
func (t *tx) sweep(due *span) (more bool, err error) {
	swept := 0
	err = t.scan(*due, func(row, value []byte) error {
		if more = swept >= maxDeletedPerWrite; more {
			due.lower = append([]byte(nil), row...)
			return errStop
		}
		keys, err := aging.decode(t.view, row, value)
		if err != nil {
			return err
		}
		for _, key := range append(*keys, bytes.Clone(row)) {
			t.delete(key)
		}
		swept += len(*keys)
		return nil
	})
	return more, err
}
