// Package postgres is the engine of a store that several processes share. It keeps all keys and values in one table.
package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"caprun/storage/kv"
)

const (
	// These end the wait for a server that hangs, or has vanished without closing its connections. The short one is
	// for connecting and for the reads of a request.
	shortTimeout = 3 * time.Second
	longTimeout  = 30 * time.Second
	readers      = 8
)

// sessionSettings keep a plan that was made for an empty table from scanning a full one, have the server notice a
// client that has vanished, and make sure that a commit is on the disk and on any synchronous standby,
// or warns that it is not.
const sessionSettings = `
	SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off; SET plan_cache_mode = force_generic_plan;
	SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3;
	SET max_parallel_workers_per_gather = 0; SET client_min_messages = warning; SET lock_timeout = '` + longestStall + `';
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') IN ('off', 'local')`

// timelineSQL gives a number that changes when a standby is promoted.
const timelineSQL = "SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8)"

// Access says who else may use the database at the same time.
type Access int

// The kinds of access.
const (
	// Exclusive is for a server that is no cluster's node, and for a restore.
	Exclusive Access = iota
	// Shared lets in the other nodes of a cluster.
	Shared
	// ReadOnly is for a tool that only reads. It creates no tables.
	ReadOnly
)

// DB is one process's connections. It implements kv.SharedEngine.
type DB struct {
	reader
	pool   *pgxpool.Pool
	access Access
	log    *slog.Logger
	ctx    context.Context
	giveUp context.CancelFunc

	readsFail, writesFail atomic.Bool
	askForBatch           atomic.Pointer[func()]

	// Writes have a connection of their own, so that reads cannot starve them. One goroutine uses it.
	writer   *pgx.Conn
	writerID string
	// batches counts those that were sent, and lastStored is the last of them that is known to have been stored.
	batches, lastStored     int64
	timeline                string
	mayHaveLost, hasStandby bool
	waitCut                 atomic.Bool
}

var _ kv.SharedEngine = (*DB)(nil)

// Wrapper takes over a new connection to the server.
type Wrapper func(*net.TCPConn) net.Conn

func (wrap Wrapper) around(dial pgconn.DialFunc) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if tcp, isTCP := conn.(*net.TCPConn); isTCP && wrap != nil {
			return wrap(tcp), err
		}
		return conn, err
	}
}

// Open connects, and migrates the schema. The wrapper may be nil.
func Open(address string, access Access, wrap Wrapper, log *slog.Logger) (*DB, error) {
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
	config.ConnConfig.DialFunc = wrap.around(config.ConnConfig.DialFunc)
	config.ConnConfig.ValidateConnect = requirePrimary // whatever target_session_attrs says
	config.ConnConfig.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		ctx, cancel := context.WithTimeout(ctx, shortTimeout)
		defer cancel()
		return conn.Exec(ctx, sessionSettings).Close()
	}
	db := &DB{access: access, log: log, writerID: rand.Text()}
	config.AfterConnect = func(context.Context, *pgx.Conn) error {
		db.needBatch() // this may be another server than before
		return nil
	}
	if db.pool, err = pgxpool.NewWithConfig(context.Background(), config); err != nil {
		return nil, err
	}
	db.ctx, db.giveUp = context.WithCancel(context.Background())
	db.reader = reader{db: db, querier: db.pool, timeout: shortTimeout, guarded: access != ReadOnly}
	if err := db.prepare(db.ctx); err != nil {
		_ = db.Close()
		return nil, fmt.Errorf("cannot use the database %q on %s: %w", config.ConnConfig.Database, config.ConnConfig.Host, err)
	}
	return db, nil
}

// parseURL quotes no error that could hold the password.
func parseURL(text string) (*pgxpool.Config, error) {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Fragment != "" || parsed.Scheme != "postgres" && parsed.Scheme != "postgresql" {
		return nil, errors.New("--store must look like postgres://USER:PASSWORD@HOST:PORT/DATABASE, " +
			"with any #, % or / in the password percent-encoded")
	}
	config, err := pgxpool.ParseConfig(text)
	if err != nil {
		_, cause, _ := strings.Cut(err.Error(), "`: ") // what comes before is the URL
		return nil, errors.New("--store cannot be used: " + cause)
	}
	return config, nil
}

// OnNeedForBatch implements kv.SharedEngine. The function must not block.
func (db *DB) OnNeedForBatch(ask func()) { db.askForBatch.Store(&ask) }

func (db *DB) needBatch() {
	if ask := db.askForBatch.Load(); ask != nil {
		(*ask)()
	}
}

// connectWriter gives each host its own time to answer.
func (db *DB) connectWriter() (err error) {
	config := db.pool.Config().ConnConfig
	config.OnNotice = db.noteWarning
	db.writer, err = pgx.ConnectConfig(db.ctx, config)
	if err != nil || db.access != Shared {
		return err
	}
	// Its receipts show whether a node's own writes were lost. It may also have read those of a node that has gone since.
	ctx, cancel := context.WithTimeout(db.ctx, shortTimeout)
	defer cancel()
	var timeline string
	err = db.writer.QueryRow(ctx, timelineSQL).Scan(&timeline)
	if _, refused := errors.AsType[*pgconn.PgError](err); refused { // some hosted databases do not say
		return nil
	} else if err != nil {
		return err
	}
	db.mayHaveLost = db.mayHaveLost || db.timeline != "" && db.timeline != timeline
	db.timeline = timeline
	return nil
}

func (db *DB) prepare(ctx context.Context) (err error) {
	if err := db.connectWriter(); err != nil {
		return errors.New(lastTries(err))
	}
	if err := migrate(ctx, db.writer, db.access == ReadOnly); err != nil || db.access == ReadOnly {
		return err
	}
	if err := db.takeAccessLock(ctx); isLockTimeout(err) {
		return errors.New("another caprun is using it; servers share a database only if every one has --cluster-etcd")
	} else if err != nil {
		return err
	}
	_, err = db.writer.Exec(ctx, "DELETE FROM caprun_writers WHERE written_at < now() - interval '30 days'")
	return err
}

// lastTries puts the failures on one line. Each address is tried with TLS and without, of which the last says most.
func lastTries(err error) string {
	lines := strings.Split(err.Error(), "\n\t")
	var tries []string
	for i := min(1, len(lines)-1); i < len(lines); i++ {
		address, _, _ := strings.Cut(lines[i], " ")
		if i+1 == len(lines) || !strings.HasPrefix(lines[i+1], address+" ") {
			tries = append(tries, strings.TrimSpace(lines[i]))
		}
	}
	return strings.Join(tries, "; ")
}

// takeAccessLock gives a clear error when a second server uses the database by mistake. The lock is lost
// with its connection, so safety does not rest on it.
func (db *DB) takeAccessLock(ctx context.Context) error {
	lock := "pg_advisory_lock"
	if db.access == Shared {
		lock += "_shared"
	}
	_, err := db.writer.Exec(ctx, "SELECT "+lock+"('caprun_writers'::regclass::int, 0)")
	return err
}

// GiveUp fails whatever waits for the database, now or later.
func (db *DB) GiveUp() { db.giveUp() }

// Close ends the connections. It does not wait for a server that hangs.
func (db *DB) Close() error {
	db.dropWriter()
	go func() {
		defer db.giveUp()
		db.pool.Close()
	}()
	select {
	case <-db.ctx.Done():
	case <-time.After(time.Second):
	}
	return nil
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
	return kv.ErrUnavailable
}

func (db *DB) explainRead(err error) error  { return db.explain("reads", &db.readsFail, err) }
func (db *DB) explainWrite(err error) error { return db.explain("writes", &db.writesFail, err) }

func isLockTimeout(err error) bool {
	const lockNotAvailable = "55P03"
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.Code == lockNotAvailable
}
