package storage

import (
	"io"
)

// engine keeps ordered keys and values. It knows nothing of records, so every rule holds on each engine alike.
type engine interface {
	// read shows only what is durable. With consistent, it is also all of one moment.
	read(consistent bool, query func(rows) error) error
	// begin starts the one batch that is being written, by any process. The writes may tell it what will be read.
	begin(writes []write) (batch, error)
	// saveAsPebble copies all that is stored into a new Pebble directory.
	saveAsPebble(dir string) error
	memoryBytes() int64
	// giveUp ends any wait for another machine.
	giveUp()
	close() error
}

// rows can be read. What they give is valid until it is released, or the visit returns.
type rows interface {
	// Get gives a nil release if there is no such row.
	Get(key []byte) (value []byte, release io.Closer, err error)
	// Scan visits the rows from lower up to but not including upper, until visit fails.
	Scan(lower, upper []byte, backwards bool, visit func(key, value []byte) error) error
}

// batch is changes that become durable together. Its reads see them.
type batch interface {
	rows
	// Set deletes the row if the value is nil.
	Set(key, value []byte)
	DeleteRange(lower, upper []byte)
	// Len is in bytes.
	Len() int
	// Commit fails only if nothing was stored, or if the engine gives up before that is known.
	Commit() error
}
