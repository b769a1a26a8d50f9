package storage

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"caprun/storage/postgres"
)

// everything spans all keys, since each starts with a name.
var everything = span{lower: []byte{0}, upper: []byte{0xff}}

// sharedOnly is left behind when records move from one store to another.
var sharedOnly = []keyspace{
	openStates.keyspace, held.keyspace, tenures.keyspace, refreshes.keyspace, pulses.keyspace,
	notices.keyspace, noticeHead.keyspace, secrets.keyspace,
}

// copyRecords calls flush after each few megabytes.
func copyRecords(from rows, set func(key, value []byte), flush func() error) error {
	unflushed := 0
	return from.Scan(everything.lower, everything.upper, false, func(key, value []byte) error {
		if name, _, _ := bytes.Cut(key, []byte{separator}); slices.Contains(sharedOnly, keyspace(name)) {
			return nil
		}
		set(key, append([]byte{}, value...)) // an empty value is not a deletion
		if unflushed += len(key) + len(value); unflushed < maxBatchBytes {
			return nil
		}
		unflushed = 0
		return flush()
	})
}

// saveAsPebble makes a backup of either store the same thing, which restores into either.
func (p postgresEngine) saveAsPebble(dir string) error {
	target, err := openPebble(dataDir{vfs.Default, dir}, false, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	into, _ := target.begin(nil) // Pebble's cannot fail
	flush := func() error {
		full := into
		into, _ = target.begin(nil)
		return full.Commit()
	}
	err = p.read(true, func(from rows) error {
		return copyRecords(from, func(key, value []byte) { into.Set(key, value) }, flush)
	})
	return errors.Join(err, flush(), target.close())
}

// RestoreShared copies a backup into a database that has no records, wholly or not at all. The backup's encryption
// key, if it has one, is left in the data directory.
func RestoreShared(in io.Reader, options Options) (hasKey bool, err error) {
	dir := dataDir{vfs.Default, options.Dir}
	if err := dir.create(); err != nil {
		return false, err
	}
	unpacked, err := os.MkdirTemp(options.Dir, "restoring-")
	if err != nil {
		return false, err
	}
	defer os.RemoveAll(unpacked)
	if hasKey, err = Restore(in, unpacked); err != nil {
		return false, err
	}
	source, err := Open(Options{Dir: unpacked, EncryptionKey: options.EncryptionKey, Log: options.Log, MustExist: true})
	if err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	db, err := postgres.Open(options.URL, postgres.Alone, options.Log)
	if err != nil {
		return false, err
	}
	defer db.Close()
	into, err := db.Begin(nil)
	if err == nil {
		err = source.copyInto(into)
	}
	if err == nil && hasKey {
		err = dir.adopt(source.dir, EncryptionKeyFile)
	}
	if err != nil {
		return false, err
	}
	return hasKey, into.Commit()
}

func (s *Store) copyInto(into *postgres.Batch) error {
	t := &tx{view: s.view(into), books: sharedBooks()}
	t.staged = new(changes)
	if err := t.scan(everything, func(_, _ []byte) error {
		return errors.New("the database has records of caprun's already, and a restore replaces nothing")
	}); err != nil {
		return err
	}
	_, err := read(s, func(v view) (struct{}, error) {
		if err := copyRecords(v.rows, into.Set, into.Flush); err != nil {
			return struct{}{}, err
		}
		return struct{}{}, openExecutions.each(v, openExecutions.under(), t.reopen)
	})
	if token, absent := s.dir.read(AdminTokenFile); absent == nil {
		secrets.put(t, &token, AdminTokenFile)
	}
	t.finish(into)
	return err
}

// adopt copies a secret from another directory, but never over a different one.
func (d dataDir) adopt(from dataDir, name string) error {
	secret, err := from.read(name)
	if err != nil {
		return err
	}
	switch present, err := d.read(name); {
	case errors.Is(err, fs.ErrNotExist):
		return d.write(name, secret)
	case err == nil && present != secret:
		return errors.New(d.join(name) + " is another store's; name an empty directory with --data")
	default:
		return err
	}
}
