// Package ids makes identifiers. They are unique but not secret; secrets come from package apikey.
package ids

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

const (
	timeBytes = 7 // microseconds since 1970
	idBytes   = 13
)

var lastMicros atomic.Int64

// New returns the prefix and 26 hex digits. Ids with one prefix sort in the order they were made.
func New(prefix string, now time.Time) string {
	for {
		last := lastMicros.Load()
		micros := max(now.UnixMicro(), last+1)
		if lastMicros.CompareAndSwap(last, micros) {
			return encode(prefix, uint64(micros), rand.Uint64())
		}
	}
}

// Random returns an id of the same shape, for things that need no order.
func Random(prefix string) string { return encode(prefix, rand.Uint64(), rand.Uint64()) }

func encode(prefix string, high, low uint64) string {
	var raw [16]byte
	binary.BigEndian.PutUint64(raw[:8], high)
	binary.BigEndian.PutUint64(raw[8:], low)
	var text [40]byte
	return string(hex.AppendEncode(append(text[:0], prefix...), raw[8-timeBytes:][:idBytes]))
}
