package storage

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	cacheBytes    = 128 << 20 // the memory tables count against it
	memTableBytes = 32 << 20
)

// pebbleEngine is a database that one process has to itself.
type pebbleEngine struct {
	db *pebble.DB
	// syncing is held while a batch is visible but not yet durable.
	syncing sync.RWMutex
}

func openPebble(dir dataDir, initialised bool, log *slog.Logger) (*pebbleEngine, error) {
	options := &pebble.Options{
		FS:                    pacedFS{dir.fs},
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
	return &pebbleEngine{db: db}, nil
}

// read holds its result back until any commit that it may have seen is durable, since Pebble shows a batch before it is synced.
func (p *pebbleEngine) read(consistent bool, query func(rows) error) error {
	defer p.awaitSync()
	if !consistent {
		return query(pebbleRows{p.db})
	}
	snapshot := p.db.NewSnapshot()
	return errors.Join(query(pebbleRows{snapshot}), snapshot.Close())
}

func (p *pebbleEngine) awaitSync() {
	p.syncing.RLock()
	defer p.syncing.RUnlock()
}

func (p *pebbleEngine) begin([]write) (batch, error) {
	indexed := p.db.NewIndexedBatch()
	return &pebbleBatch{pebbleRows{indexed}, indexed, p}, nil
}

func (p *pebbleEngine) saveAsPebble(dir string) error {
	return p.db.Checkpoint(dataDir{vfs.Default, dir}.join(storeFolder), pebble.WithFlushedWAL())
}

func (p *pebbleEngine) memoryBytes() int64 {
	m := p.db.Metrics()
	return m.BlockCache.Size + int64(m.MemTable.Size+m.MemTable.ZombieSize)
}

func (*pebbleEngine) giveUp() {}

func (p *pebbleEngine) close() error { return p.db.Close() }

type pebbleRows struct{ reader pebble.Reader }

func (r pebbleRows) Get(key []byte) ([]byte, io.Closer, error) {
	value, release, err := r.reader.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil, nil
	}
	return value, release, err
}

func (r pebbleRows) Scan(lower, upper []byte, backwards bool, visit func(key, value []byte) error) error {
	cursor, err := r.reader.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return err
	}
	first, next := cursor.First, cursor.Next
	if backwards {
		first, next = cursor.Last, cursor.Prev
	}
	for more := first(); more && err == nil; more = next() {
		err = visit(cursor.Key(), cursor.Value())
	}
	if closeErr := cursor.Close(); closeErr != nil {
		return closeErr
	}
	return err
}

// pebbleBatch ignores the errors of adding to it: that fails only when it is corrupt, which its commit reports too.
type pebbleBatch struct {
	pebbleRows
	batch  *pebble.Batch
	engine *pebbleEngine
}

func (b *pebbleBatch) Set(key, value []byte) {
	if value == nil {
		_ = b.batch.Delete(key, nil)
	} else {
		_ = b.batch.Set(key, value, nil)
	}
}

func (b *pebbleBatch) DeleteRange(lower, upper []byte) { _ = b.batch.DeleteRange(lower, upper, nil) }

func (b *pebbleBatch) Len() int { return b.batch.Len() }

func (b *pebbleBatch) Commit() error {
	b.engine.syncing.Lock()
	if err := errors.Join(b.batch.Commit(pebble.Sync), b.batch.Close()); err != nil {
		// Pebble exits by itself when the disk fails. If it ever returns instead, the books in memory are ahead of
		// the store, and only a new start can bring them back.
		panic(fmt.Errorf("commit: %w", err))
	}
	b.engine.syncing.Unlock()
	return nil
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
