package storage

import (
	"errors"
	"slices"
	"sync/atomic"
)

// view reads the store.
type view struct {
	rows    rows
	sealer  sealer
	scanned *atomic.Int64
	// staged is nil outside a write. Lookups see its changes; scans do not.
	staged *changes
}

// lookup calls use with the value under the key, if there is one. The value is valid only during the call.
func (v view) lookup(key []byte, use func(value []byte) error) error {
	if value, changed := v.staged.find(key); changed {
		if value == nil {
			return nil
		}
		return use(value)
	}
	value, release, err := v.rows.Get(key)
	if release == nil {
		return err
	}
	return errors.Join(use(value), release.Close())
}

// span is a range of keys, from lower up to but not including upper.
type span struct {
	lower, upper []byte
	newestFirst  bool
}

// before ends the span at the key that continues its prefix with part. An empty part changes nothing.
func (s span) before(part string) span {
	if part != "" {
		s.upper = slices.Concat(s.lower, []byte(part))
	}
	return s
}

func (s span) reversed() span {
	s.newestFirst = true
	return s
}

// errStop ends a scan early without failing it.
var errStop = errors.New("stop the scan")

// scan visits the span in order. The key and value are valid only during the call.
func (v view) scan(s span, visit func(key, value []byte) error) error {
	visited := int64(0)
	err := v.rows.Scan(s.lower, s.upper, s.newestFirst, func(key, value []byte) error {
		visited++
		return visit(key, value)
	})
	if v.scanned.Add(visited); errors.Is(err, errStop) {
		return nil
	}
	return err
}

func (v view) count(s span) (rows int, err error) {
	err = v.scan(s, func(_, _ []byte) error {
		rows++
		return nil
	})
	return rows, err
}

func (v view) has(key []byte) (found bool, err error) {
	err = v.lookup(key, func([]byte) error {
		found = true
		return nil
	})
	return found, err
}
