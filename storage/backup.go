package storage

import (
	"errors"
	"io"
	"log/slog"
	"os"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"caprun/storage/datadir"
	"caprun/storage/kv"
	"caprun/storage/pebble"
	"caprun/storage/postgres"
)

// sharedOnly is left behind when records move from one store to another.
var sharedOnly = append([]kv.Keyspace{
	openStates.Keyspace, held.Keyspace, refreshes.Keyspace, heartbeats.Keyspace, offeredKeys.Keyspace, secrets.Keyspace,
}, kv.SharedOnly...)

// Checkpoint has all that was acknowledged before the call. It is a Pebble database whichever engine the store has,
// so a backup of either restores into either.
func (s *Store) Checkpoint() (*datadir.Checkpoint, error) {
	var keyID string
	if !s.Shared() {
		s.keys.switching.Lock() // the checkpoint and the key's file must be of one moment
		defer s.keys.switching.Unlock()
	}
	checkpoint, err := s.dir.NewCheckpoint(func(folder string) (err error) {
		if s.Shared() {
			keyID, err = s.copyToPebble(folder)
			return err
		}
		keyID = s.KeyState().Current
		return s.WhileOpen(func() error { return s.local.Checkpoint(folder) })
	})
	if err == nil {
		checkpoint.EncryptionKey = s.keyInFiles(keyID)
	}
	return checkpoint, err
}

// copyRecords calls flush after each few megabytes.
func copyRecords(from kv.View, set func(key, value []byte), flush func() error) error {
	unflushed := 0
	return from.Scan(kv.Everything, func(key, value []byte) error {
		if slices.Contains(sharedOnly, kv.KeyspaceOf(key)) {
			return nil
		}
		set(key, append([]byte{}, value...)) // an empty value is not a deletion
		unflushed += len(key) + len(value)
		if unflushed < kv.MaxBatchBytes {
			return nil
		}
		unflushed = 0
		return flush()
	})
}

// copyToPebble returns the id of the key that opens the copy.
func (s *Store) copyToPebble(folder string) (keyID string, err error) {
	target, err := pebble.Open(vfs.Default, folder, false, slog.New(slog.DiscardHandler))
	if err != nil {
		return "", err
	}
	into, _ := target.Begin(nil) // Pebble's cannot fail
	flush := func() error {
		err := into.Commit()
		into, _ = target.Begin(nil)
		return err
	}
	keyID, err = kv.ReadSnapshot(s.DB, func(v kv.View) (string, error) {
		id, _, err := kv.ReadKey(v)
		if err != nil {
			return "", err
		}
		return id, copyRecords(v, func(key, value []byte) { into.Set(key, value) }, flush)
	})
	return keyID, errors.Join(err, into.Commit(), target.Close())
}

// RestoreShared copies a backup into a database that has no records, wholly or not at all. The backup's encryption
// key, if it has one, is left in the data directory.
func RestoreShared(in io.Reader, options Options) (hasKey bool, err error) {
	dir := datadir.OnDisk(options.Dir)
	if err := dir.Create(); err != nil {
		return false, err
	}
	unpacked, err := os.MkdirTemp(options.Dir, "restoring-")
	if err != nil {
		return false, err
	}
	defer os.RemoveAll(unpacked)
	if hasKey, err = datadir.Restore(in, unpacked); err != nil {
		return false, err
	}
	source, err := Open(Options{
		Dir: unpacked, EncryptionKey: options.EncryptionKey, NewEncryptionKey: options.NewEncryptionKey,
		Log: options.Log, MustExist: true,
	})
	if err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	db, err := postgres.Open(options.URL, postgres.Exclusive, nil, options.Log)
	if err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	return hasKey, db.Import(func(into *postgres.Batch) error {
		if err := copyToPostgres(source, into); err != nil || !hasKey {
			return err
		}
		return dir.Adopt(source.dir, datadir.EncryptionKeyFile)
	})
}

// copyToPostgres also writes the rows that only a shared store has.
func copyToPostgres(s *Store, into *postgres.Batch) error {
	return s.ApplyTo(into, newLedgerState(true), func(tx *kv.Tx) error {
		err := tx.Scan(kv.Everything, func(_, _ []byte) error {
			return errors.New("the database has records of caprun's already, and a restore replaces nothing")
		})
		if err != nil {
			return err
		}
		if token, absent := s.dir.Read(datadir.AdminTokenFile); absent == nil {
			secrets.Put(tx, &token, datadir.AdminTokenFile)
		}
		_, err = kv.Read(s.DB, func(v kv.View) (struct{}, error) {
			if err := copyRecords(v, into.Set, into.Flush); err != nil {
				return struct{}{}, err
			}
			return struct{}{}, loadOpenExecutions(tx, v)
		})
		return err
	})
}
