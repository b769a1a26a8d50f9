// Package postgres keeps ordered keys and values in a table that several processes share.
package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"caprun/internal/fault"
)

const (
	// These end the wait for a server that hangs, or has vanished without closing its connections. The short one is
	// for connecting and for the reads of a request.
	shortTimeout = 3 * time.Second
	longTimeout  = 30 * time.Second
	readers      = 8
)

// ErrUnavailable is the answer to anything that the database did not do.
var ErrUnavailable = fault.New(fault.Overloaded, "caprun cannot use its database just now").WithRetryAfter(time.Second)

// sessionSettings keep a plan that was made for an empty table from scanning a full one, have the server notice a
// client that has vanished, and make sure that a commit is on the disk.
const sessionSettings = `
	SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off; SET plan_cache_mode = force_generic_plan;
	SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3;
	SET lock_timeout = '` + longestStall + `';
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`

// Company is who else may use the database at the same time.
type Company int

// The kinds of company.
const (
	// Alone is for a server that is no cluster's node, and for a restore.
	Alone Company = iota
	// Nodes lets in the other nodes of a cluster.
	Nodes
	// Anyone is for a tool that only reads. It creates no tables.
	Anyone
)

// DB is one process's connections.
type DB struct {
	Reader
	pool    *pgxpool.Pool
	company Company
	log     *slog.Logger
	ctx     context.Context
	giveUp  context.CancelFunc

	readsFail, writesFail atomic.Bool

	// Writes have a connection of their own, so that reads cannot starve them. One goroutine uses it.
	writer   *pgx.Conn
	writerID string
	batches  int64
}

// Open connects, and migrates the schema.
func Open(address string, company Company, log *slog.Logger) (*DB, error) {
	config, err := parseURL(address)
	if err != nil {
		return nil, err
	}
	if !strings.Contains(address, "pool_max_conns") {
		config.MaxConns = readers
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = shortTimeout
	}
	if config.ConnConfig.RuntimeParams["application_name"] == "" {
		config.ConnConfig.RuntimeParams["application_name"] = "caprun"
	}
	config.ConnConfig.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error { return conn.Exec(ctx, sessionSettings).Close() }
	db := &DB{company: company, log: log, writerID: rand.Text()}
	if db.pool, err = pgxpool.NewWithConfig(context.Background(), config); err != nil {
		return nil, err
	}
	db.ctx, db.giveUp = context.WithCancel(context.Background())
	db.Reader = Reader{db, db.pool, shortTimeout}
	if err := db.prepare(db.ctx); err != nil {
		db.Close()
		return nil, fmt.Errorf("cannot use the database %q on %s: %w", config.ConnConfig.Database, config.ConnConfig.Host, err)
	}
	return db, nil
}

// parseURL quotes no error that could hold the password.
func parseURL(text string) (*pgxpool.Config, error) {
	if parsed, err := url.Parse(text); err != nil || parsed.Fragment != "" || parsed.Scheme != "postgres" && parsed.Scheme != "postgresql" {
		return nil, errors.New("--store must look like postgres://USER:PASSWORD@HOST:PORT/DATABASE, with any #, % or / in the password percent-encoded")
	}
	config, err := pgxpool.ParseConfig(text)
	if err != nil {
		_, cause, _ := strings.Cut(err.Error(), "`: ") // what comes before is the URL
		return nil, errors.New("--store cannot be used: " + cause)
	}
	return config, nil
}

func (db *DB) prepare(ctx context.Context) (err error) {
	if db.writer, err = pgx.ConnectConfig(ctx, db.pool.Config().ConnConfig); err != nil {
		tries := strings.Split(err.Error(), "\n") // with TLS and without, of which the last says most
		return errors.New(strings.TrimSpace(tries[len(tries)-1]))
	}
	if err := migrate(ctx, db.writer, db.company == Anyone); err != nil || db.company == Anyone {
		return err
	}
	if err := db.takeSeat(ctx); isLockTimeout(err) {
		return errors.New("another caprun is using it; servers share a database only if every one has --cluster-etcd")
	} else if err != nil {
		return err
	}
	_, err = db.writer.Exec(ctx, "DELETE FROM caprun_writers WHERE written_at < now() - interval '30 days'")
	return err
}

// takeSeat turns a mistake into a clear error. It is lost with its connection, so safety does not rest on it.
func (db *DB) takeSeat(ctx context.Context) error {
	lock := "pg_advisory_lock"
	if db.company == Nodes {
		lock += "_shared"
	}
	_, err := db.writer.Exec(ctx, "SELECT "+lock+"('caprun_writers'::regclass::int, 0)")
	return err
}

// GiveUp fails whatever waits for the database, now or later.
func (db *DB) GiveUp() { db.giveUp() }

// Close ends the connections. It does not wait for a server that hangs.
func (db *DB) Close() {
	db.dropWriter()
	go func() {
		defer db.giveUp()
		db.pool.Close()
	}()
	select {
	case <-db.ctx.Done():
	case <-time.After(time.Second):
	}
}

func (db *DB) dropWriter() {
	if db.writer != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_, db.writer = db.writer.Close(ctx), nil // the socket is closed either way
	}
}

// explain logs an outage once, and not for each request that meets it.
func (db *DB) explain(what string, failing *atomic.Bool, err error) error {
	if err == nil {
		if failing.Load() && failing.Swap(false) {
			db.log.Info("the database takes " + what + " again")
		}
		return nil
	}
	if !failing.Swap(true) {
		db.log.Error("the database fails "+what, "error", err)
	}
	return ErrUnavailable
}

func (db *DB) explainRead(err error) error  { return db.explain("reads", &db.readsFail, err) }
func (db *DB) explainWrite(err error) error { return db.explain("writes", &db.writesFail, err) }

func isLockTimeout(err error) bool {
	const lockNotAvailable = "55P03"
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.Code == lockNotAvailable
}
