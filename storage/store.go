// Package storage keeps caprun's durable records, in Pebble or in PostgreSQL. Callers read records and commit
// operations; keys and batches stay inside.
package storage

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"caprun/internal/fault"
	"caprun/storage/postgres"
)

var errClosed = fault.New(fault.Overloaded, "caprun is shutting down")

// Options say where a store lives.
type Options struct {
	Dir string
	// URL names a PostgreSQL database. Dir then holds only secrets, and backups while they are made.
	URL     string
	Company postgres.Company
	// EncryptionKey seals secrets and payloads. When it is empty, the key is a file in Dir, which Pebble's first start makes.
	EncryptionKey string
	Log           *slog.Logger
	// MustExist keeps a mistyped path from becoming a new, empty store.
	MustExist bool
	// MinFreeBytes is the room on the disk that is kept for finishing work, for deletions and for Pebble's own needs.
	MinFreeBytes int64
	// FS replaces the disk in power-loss tests.
	FS vfs.FS
}

// Store is one open data directory or database.
type Store struct {
	dir    dataDir
	engine engine
	// shared says that other processes may write too, so that nothing in memory outlasts a batch.
	shared bool
	log    *slog.Logger
	sealer sealer
	books  *books
	*committer
	follower
	scanned atomic.Int64

	// open is held for reading during a read, because Pebble panics when used after Close.
	open   sync.RWMutex
	closed bool
}

// Open opens the store, or makes it. One that a newer caprun wrote is refused before anything is touched.
func Open(options Options) (*Store, error) {
	s := &Store{dir: dataDir{fs: options.FS, path: options.Dir}, shared: options.URL != "", log: options.Log}
	if s.dir.fs == nil {
		s.dir.fs = vfs.Default
	}
	open := s.openLocal
	if s.shared {
		open = s.openShared
	}
	if err := open(options); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) openLocal(options Options) error {
	initialised, err := s.dir.prepare(options.MustExist)
	if err != nil {
		return err
	}
	local, err := openPebble(s.dir, initialised, options.Log)
	if err != nil {
		return err
	}
	s.engine = local
	if s.sealer, err = s.dir.sealer(options.EncryptionKey, !initialised); err != nil {
		return err
	}
	if _, err = read(s, s.checkKey); err == nil {
		s.books, err = read(s, loadBooks)
	}
	if err != nil {
		return err
	}
	s.committer = startCommitter(s, func() bool { return s.dir.hasFree(options.MinFreeBytes) })
	if err = s.setUp(); err == nil && !initialised {
		err = s.dir.writeFormat()
	}
	return errors.Join(err, s.dir.fs.RemoveAll(s.dir.join(checkpointsFolder))) // left by a crash during a backup
}

// setUp adds what a new store lacks, or one that an earlier release has made.
func (s *Store) setUp() error {
	return s.Commit(func(tx *tx) error {
		tx.cannotWait = true
		proven, err := s.checkKey(tx.view)
		if !proven {
			keyProof.put(tx, new(true))
		}
		return err
	}, indexAssistants)
}

// Shared reports whether other processes may be writing to the store.
func (s *Store) Shared() bool { return s.shared }

// Close commits what is queued, then closes the store.
func (s *Store) Close() error {
	if s.stopFollowing(); s.committer != nil {
		s.stop()
	}
	s.open.Lock()
	defer s.open.Unlock()
	if s.closed = true; s.engine == nil {
		return nil
	}
	return s.engine.close()
}

// MemoryBytes is what Pebble's block cache and memory tables take.
func (s *Store) MemoryBytes() (bytes int64) {
	_ = s.whileOpen(func() error { // a closed store takes none
		bytes = s.engine.memoryBytes()
		return nil
	})
	return bytes
}

// RowsScanned counts the rows that all scans have visited.
func (s *Store) RowsScanned() int64 { return s.scanned.Load() }

func (s *Store) whileOpen(work func() error) error {
	s.open.RLock()
	defer s.open.RUnlock()
	if s.closed {
		return errClosed
	}
	return work()
}

func (s *Store) view(from rows) view { return view{rows: from, sealer: s.sealer, scanned: &s.scanned} }

// read runs a query on what is durable. Writes may come between one of its lookups and the next.
func read[Result any](s *Store, query func(view) (Result, error)) (Result, error) {
	return readRows(s, false, query)
}

// readAtOnce is read for a query that must see one moment.
func readAtOnce[Result any](s *Store, query func(view) (Result, error)) (Result, error) {
	return readRows(s, true, query)
}

func readRows[Result any](s *Store, consistent bool, query func(view) (Result, error)) (result Result, err error) {
	err = s.whileOpen(func() error {
		return s.engine.read(consistent, func(from rows) (err error) {
			result, err = query(s.view(from))
			return err
		})
	})
	return result, err
}
