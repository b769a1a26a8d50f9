package postgres

import (
	"context"
	"embed"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// A migration's version is its place in this folder. One that was released is never changed.
//
//go:embed migrations/*.sql
var migrations embed.FS

// ErrNoSchema says that caprun has never used the database.
var ErrNoSchema = errors.New("the database has no tables of caprun's")

// Schema is the version that a database is brought up to.
func Schema() int {
	files, _ := migrations.ReadDir("migrations") // it is embedded
	return len(files)
}

// migrate brings the schema up to date in one transaction, so nodes that start together apply each step once.
func migrate(ctx context.Context, conn *pgx.Conn, mustExist bool) error {
	files, err := migrations.ReadDir("migrations")
	if err != nil {
		return err
	}
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		version, err := lockVersion(ctx, tx)
		switch {
		case err != nil:
			return err
		case version == 0 && mustExist:
			return ErrNoSchema
		case version > len(files):
			return fmt.Errorf("its schema has version %d, from a newer caprun; "+
				"this one reads up to version %d, and has changed nothing", version, len(files))
		}
		for ; version < len(files); version++ {
			script, err := migrations.ReadFile("migrations/" + files[version].Name())
			if err == nil {
				_, err = tx.Exec(ctx, string(script))
			}
			if err == nil {
				_, err = tx.Exec(ctx, "INSERT INTO caprun_migrations (version) VALUES ($1)", version+1)
			}
			if err != nil {
				return fmt.Errorf("migration %s: %w", files[version].Name(), err)
			}
		}
		return nil
	})
}

func lockVersion(ctx context.Context, tx pgx.Tx) (version int, err error) {
	if _, err = tx.Exec(ctx, `
		SET LOCAL lock_timeout = 0;
		SELECT pg_advisory_xact_lock(hashtext('caprun_migrations'));
		CREATE TABLE IF NOT EXISTS caprun_migrations (
			version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now()
		)`,
	); err != nil {
		return 0, err
	}
	err = tx.QueryRow(ctx, "SELECT coalesce(max(version), 0) FROM caprun_migrations").Scan(&version)
	return version, err
}
