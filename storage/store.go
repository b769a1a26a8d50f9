// Package storage has caprun's durable records and the operations on them. Callers read records and commit
// operations, and never see a key. layout.go lists the tables.
//
// Package kv runs the transactions, on the engine in package pebble or the one in package postgres.
package storage

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2/vfs"

	"caprun/storage/datadir"
	"caprun/storage/kv"
	"caprun/storage/pebble"
	"caprun/storage/postgres"
)

// Options say where a store lives.
type Options struct {
	Dir string
	// URL names a PostgreSQL database. Dir then holds only secrets, and backups while they are made.
	URL    string
	Access postgres.Access
	Wrap   postgres.Wrapper
	// EncryptionKey seals secrets and payloads. When it is empty, the key is a file in Dir, which Pebble's first start makes.
	EncryptionKey string
	// NewEncryptionKey is one that the store may be changed to, or has been changed to already.
	NewEncryptionKey string
	Log              *slog.Logger
	// MustExist keeps a mistyped path from becoming a new, empty store.
	MustExist bool
	// MinFreeBytes is the room on the disk that is kept for finishing work, for deletions and for Pebble's own needs.
	MinFreeBytes int64
	// FS replaces the disk in power-loss tests.
	FS vfs.FS
}

// Store is one open data directory or database.
type Store struct {
	*kv.DB
	dir datadir.Dir
	// local is nil if the store is in PostgreSQL.
	local localEngine
	open  openIndex
	// unfolded says which ledgers are worth folding.
	unfolded *unfoldedCounts
	oldNodes *oldNodes
	keys     keySources
	log      *slog.Logger
}

// localEngine is Pebble. Store's fields and methods name no generic type, nor one of either engine, because every
// package that uses a Store would compile that generic code again. That doubles the time of a build.
type localEngine interface {
	kv.Engine
	Checkpoint(folder string) error
	Purge(ctx context.Context) error
	MemoryBytes() int64
}

// Open opens the store, or makes it. One that a newer caprun wrote is refused before anything is touched.
func Open(options Options) (*Store, error) {
	state := newLedgerState(options.URL != "")
	s := &Store{dir: datadir.OnDisk(options.Dir), open: state.open, unfolded: state.unfolded, oldNodes: &state.oldNodes, log: options.Log}
	if options.FS != nil {
		s.dir.FS = options.FS
	}
	open := s.openLocal
	if options.URL != "" {
		open = s.openShared
	}
	switch err := open(options, state); {
	case err == nil:
		return s, nil
	case errors.Is(err, kv.ErrWrongKey):
		return nil, fmt.Errorf("%w; check %s and %s. After a rotation only the new key opens the store, "+
			"and a backup needs the key of its time", err, KeyEnv, s.dir.Join(datadir.EncryptionKeyFile))
	case s.DB != nil:
		return nil, errors.Join(err, s.Close())
	default:
		return nil, err
	}
}

func (s *Store) openLocal(options Options, state kv.State) error {
	initialised, err := s.dir.Prepare(options.MustExist)
	if err != nil {
		return err
	}
	engine, err := pebble.Open(s.dir.FS, s.dir.Join(datadir.StoreFolder), initialised, options.Log)
	if errors.Is(err, pebble.ErrLocked) {
		return fmt.Errorf("the data directory %s is in use by another caprun; stop that one first", s.dir.Path)
	} else if err != nil {
		return fmt.Errorf("open the store in %s: %w", s.dir.Path, err)
	}
	s.local = engine
	sealers, err := s.findKeys(options, !initialised)
	if err != nil {
		return errors.Join(err, s.local.Close())
	}
	s.DB, err = kv.Open(kv.Config{
		Engine: s.local, Sealer: sealers[0], Offered: sealers[1:], State: state, Log: options.Log,
		DiskIsLow: func() bool { return !s.dir.HasFree(options.MinFreeBytes) },
	})
	if err != nil {
		return err
	}
	if err := s.settleKeyFile(); err != nil { // the store opens as well from the other file
		s.log.Warn("the new encryption key is not in its file yet", "error", err)
	}
	err = s.Commit(indexAssistants, func(tx *kv.Tx) error { return loadOpenExecutions(tx, tx.View) })
	if err == nil && !options.MustExist { // this also upgrades an older one, whose records stay as they are
		err = s.dir.WriteFormat()
	}
	return errors.Join(err, s.dir.RemoveCheckpoints())
}

func (s *Store) openShared(options Options, state kv.State) error {
	if s.dir.HasStore() && !options.MustExist {
		return fmt.Errorf("%s holds a store of its own, which --store would hide; "+
			"restore a backup of it into the database, and name another directory with --data", s.dir.Path)
	}
	if _, absent := s.dir.Read(datadir.EncryptionKeyFile); absent != nil && options.EncryptionKey == "" {
		return errors.New("a PostgreSQL store needs CAPRUN_ENCRYPTION_KEY, the same on every node; " +
			"for a new store, make one with: openssl rand -hex 32")
	}
	sealers, err := s.findKeys(options, false)
	if err != nil {
		return err
	}
	engine, err := postgres.Open(options.URL, options.Access, options.Wrap, options.Log)
	if err != nil {
		return err
	}
	s.DB, err = kv.Open(kv.Config{
		Engine: engine, Sealer: sealers[0], Offered: sealers[1:], State: state, ReadOnly: options.MustExist, Log: options.Log,
	})
	if err != nil || options.MustExist {
		return err
	}
	return s.Commit(indexAssistants)
}

// MemoryBytes is what Pebble's block cache and memory tables take.
func (s *Store) MemoryBytes() (bytes int64) {
	_ = s.WhileOpen(func() error { // a closed store takes none
		if s.local != nil {
			bytes = s.local.MemoryBytes()
		}
		return nil
	})
	return bytes
}
