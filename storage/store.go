// Package storage keeps caprun's durable records. Callers read records and commit operations; keys and
// batches stay inside.
package storage

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"caprun/internal/fault"
)

const (
	cacheBytes    = 128 << 20 // the memory tables count against it
	memTableBytes = 32 << 20
)

var errClosed = fault.New(fault.Overloaded, "caprun is shutting down")

// Options say where a store lives.
type Options struct {
	Dir string
	// EncryptionKey seals secrets and payloads. When it is empty, the key is a file in Dir that the first start makes.
	EncryptionKey string
	Log           *slog.Logger
	// MustExist keeps a mistyped path from becoming a new, empty store.
	MustExist bool
	// MinFreeBytes is the room on the disk that is kept for finishing work, for deletions and for Pebble's own needs.
	MinFreeBytes int64
	// FS replaces the disk in power-loss tests.
	FS vfs.FS
}

// Store is one open data directory.
type Store struct {
	dir    dataDir
	db     *pebble.DB
	sealer sealer
	books  *books
	*committer

	// open is held for reading during a read, because Pebble panics when used after Close.
	open   sync.RWMutex
	closed bool
}

// Open opens the data directory, or makes it. One that a newer caprun wrote is refused before anything is touched.
func Open(options Options) (*Store, error) {
	dir := dataDir{fs: options.FS, path: options.Dir}
	if dir.fs == nil {
		dir.fs = vfs.Default
	}
	initialised, err := dir.prepare(options.MustExist)
	if err != nil {
		return nil, err
	}
	db, err := openPebble(dir, initialised, options.Log)
	if err != nil {
		return nil, err
	}
	store := &Store{dir: dir, db: db}
	if err = store.unlock(options.EncryptionKey, initialised); err == nil {
		store.books, err = loadBooks(view{reader: db, sealer: store.sealer})
	}
	if err == nil {
		err = dir.fs.RemoveAll(dir.join(checkpointsFolder)) // left by a crash during a backup
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	store.committer = startCommitter(db, store.sealer, store.books, func() bool { return dir.hasFree(options.MinFreeBytes) })
	return store, nil
}

func openPebble(dir dataDir, initialised bool, log *slog.Logger) (*pebble.DB, error) {
	options := &pebble.Options{
		FS:                    dir.fs,
		Logger:                pebbleLog{log},
		ErrorIfNotExists:      initialised,
		FormatMajorVersion:    pebble.FormatValueSeparation, // named, since Pebble upgrades one way only
		CacheSize:             cacheBytes,
		MemTableSize:          memTableBytes,
		L0CompactionThreshold: 8,
		L0StopWritesThreshold: 64,
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	// Most records are written once and seldom read. Kept apart from their keys, they are not copied by compactions.
	options.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
		return pebble.ValueSeparationPolicy{Enabled: true, MinimumSize: 256, MaxBlobReferenceDepth: 32, RewriteMinimumAge: time.Hour, TargetGarbageRatio: 0.3}
	}
	db, err := pebble.Open(dir.join(storeFolder), options)
	switch {
	case errors.Is(err, syscall.EAGAIN):
		return nil, fmt.Errorf("the data directory %s is in use by another caprun", dir.path)
	case err != nil:
		return nil, fmt.Errorf("open the store in %s: %w", dir.path, err)
	}
	return db, nil
}

// Close commits what is queued, then closes the store.
func (s *Store) Close() error {
	s.stop()
	s.open.Lock()
	defer s.open.Unlock()
	s.closed = true
	return s.db.Close()
}

// MemoryBytes is what Pebble's block cache and memory tables take.
func (s *Store) MemoryBytes() int64 {
	bytes, _ := read(s, func(view) (int64, error) { // a closed store takes none
		m := s.db.Metrics()
		return m.BlockCache.Size + int64(m.MemTable.Size+m.MemTable.ZombieSize), nil
	})
	return bytes
}

// read runs a query. Pebble shows a batch before it is synced, so the result is held back until any commit that
// it may have seen is durable.
func read[Result any](s *Store, query func(view) (Result, error)) (result Result, err error) {
	s.open.RLock()
	defer s.open.RUnlock()
	if s.closed {
		return result, errClosed
	}
	defer s.awaitSync()
	return query(view{reader: s.db, sealer: s.sealer})
}

type pebbleLog struct{ log *slog.Logger }

func (l pebbleLog) Infof(format string, args ...any) {
	l.log.Debug("store", "detail", fmt.Sprintf(format, args...))
}

func (l pebbleLog) Errorf(format string, args ...any) {
	l.log.Error("store", "error", fmt.Sprintf(format, args...))
}

// Fatalf must not return: if it did, Pebble would report a failed write as a success.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.log.Error("the store cannot go on", "error", fmt.Sprintf(format, args...))
	os.Exit(1)
}
