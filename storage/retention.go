package storage

import (
	"context"
	"time"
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

// A retention class is a set of records that are kept equally long. The names are stored.
const (
	classExecutions    = "executions"
	classConfirmations = "confirmations"
	classIdempotency   = "idempotency"
	classEvents        = "events"
	classExpired       = "expired" // counted from when the record is of no more use
	// keyed marks the records that an idempotency key replays, which must be kept as long as the key.
	keyed = "+key"
)

// Sweep deletes what has outlived its retention, in writes small enough not to hold up others.
func (s *Store) Sweep(ctx context.Context, now time.Time, retention Retention) error {
	for _, class := range []struct {
		name string
		keep time.Duration
	}{
		{classIdempotency, retention.Idempotency},
		{classExecutions, retention.Executions},
		{classExecutions + keyed, max(retention.Executions, retention.Idempotency)},
		{classConfirmations, retention.Confirmations},
		{classConfirmations + keyed, max(retention.Confirmations, retention.Idempotency)},
		{classEvents, retention.Events},
		{classExpired, 0},
	} {
		if err := s.DB.Sweep(ctx, class.name, now.Add(-class.keep)); err != nil {
			return err
		}
	}
	return nil
}
