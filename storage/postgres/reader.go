package postgres

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// Most scans want a few rows and some want all, so pages start small and grow.
const (
	firstPageRows = 16
	maxPageRows   = 1024
)

// Reader reads committed rows.
type Reader struct {
	db      *DB
	querier interface {
		Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	}
	timeout time.Duration
}

type row struct{ key, value []byte }

func collect(rows pgx.Rows) ([]row, error) {
	return pgx.CollectRows(rows, func(next pgx.CollectableRow) (r row, err error) {
		err = next.Scan(&r.key, &r.value)
		return r, err
	})
}

// query gives its connection back before any row is visited, since a visitor may need one too.
func (r Reader) query(sql string, args ...any) ([]row, error) {
	ctx, cancel := context.WithTimeout(r.db.ctx, r.timeout)
	defer cancel()
	rows, _ := r.querier.Query(ctx, sql, args...) // the rows have the error too
	found, err := collect(rows)
	return found, r.db.explainRead(err)
}

// nothingToRelease goes with a value that is the caller's own.
var nothingToRelease = io.NopCloser(nil)

// Get gives a nil release if there is no such row.
func (r Reader) Get(key []byte) (value []byte, release io.Closer, err error) {
	found, err := r.query("SELECT key, value FROM caprun_records WHERE key = $1", key)
	if len(found) == 0 {
		return nil, nil, err
	}
	return found[0].value, nothingToRelease, nil
}

// Scan visits the rows from lower up to but not including upper, until visit fails.
func (r Reader) Scan(lower, upper []byte, backwards bool, visit func(key, value []byte) error) error {
	sql := "SELECT key, value FROM caprun_records WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3"
	if backwards {
		sql = "SELECT key, value FROM caprun_records WHERE key >= $1 AND key < $2 ORDER BY key DESC LIMIT $3"
	}
	for limit := firstPageRows; ; limit = min(4*limit, maxPageRows) {
		page, err := r.query(sql, lower, upper, limit)
		for i := 0; i < len(page) && err == nil; i++ {
			err = visit(page[i].key, page[i].value)
		}
		if err != nil || len(page) < limit {
			return err
		}
		if last := page[limit-1].key; backwards {
			upper = last
		} else {
			lower = append(slices.Clip(last), 0)
		}
	}
}

// Snapshot runs read on the rows as they were at one moment. It holds up no writer.
func (db *DB) Snapshot(read func(Reader) error) error {
	ctx, cancel := context.WithTimeout(db.ctx, shortTimeout)
	defer cancel()
	tx, err := db.pool.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly})
	if err != nil {
		return db.explainRead(err)
	}
	defer func() { _ = tx.Rollback(ctx) }() // after a long read this fails, and closes the connection instead
	return read(Reader{db, tx, longTimeout})
}
