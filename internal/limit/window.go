// Package limit counts requests so that no 60-second span admits more than a limit.
package limit

import (
	"slices"
	"time"
)

// Span is the period that limits are stated for.
const Span = time.Minute

const (
	// Up to exactLimit, each admission has its own slot.
	exactLimit = 256
	// Above it, admissions that are this close together share a slot, which bounds a window at 241 slots.
	slotWidth = 250 * time.Millisecond
)

// Offsets from origin use the monotonic clock, so setting the wall clock neither frees nor blocks anyone.
var origin = time.Now()

// Window is a sliding log of admissions. The zero value is empty and ready.
//
// A token bucket or a fixed window would let up to twice the limit through around a boundary, and a weighted
// pair of counters only estimates. A log is exact. A shared slot lasts until its newest admission is a span old,
// so sharing can only refuse too much, and for no longer than slotWidth.
type Window struct {
	slots        []slot // oldest first
	used         int
	newestOpened time.Duration
}

type slot struct {
	expires time.Duration
	count   int
}

// Usage is what a caller is told about its allowance.
type Usage struct {
	Limit, Remaining int
	// Reset is when Remaining next grows.
	Reset time.Time
}

// Take admits one request if there is room. A refusal uses nothing.
func (w *Window) Take(now time.Time, limit int) (usage Usage, admitted bool) {
	at := now.Sub(origin)
	w.expire(at)
	admitted = w.used < limit
	if admitted {
		w.record(at, limit)
	}
	return w.usage(now, at, limit), admitted
}

// Refund gives back the admission made at that time, for a request that was refused after all.
func (w *Window) Refund(admitted time.Time) {
	for i := range w.slots {
		if s := &w.slots[i]; s.expires >= admitted.Sub(origin)+Span {
			s.count--
			w.used--
			if s.count == 0 {
				w.slots = slices.Delete(w.slots, i, i+1)
				w.newestOpened -= slotWidth // the newest slot may now be an older one, which must take no more
			}
			return
		}
	}
}

// Peek reports the allowance without using any.
func (w *Window) Peek(now time.Time, limit int) Usage {
	at := now.Sub(origin)
	w.expire(at)
	return w.usage(now, at, limit)
}

func (w *Window) expire(at time.Duration) {
	for len(w.slots) > 0 && w.slots[0].expires <= at {
		w.used -= w.slots[0].count
		w.slots = w.slots[1:]
	}
}

func (w *Window) record(at time.Duration, limit int) {
	w.used++
	if limit > exactLimit && len(w.slots) > 0 && at-w.newestOpened < slotWidth {
		newest := &w.slots[len(w.slots)-1]
		newest.expires = max(newest.expires, at+Span)
		newest.count++
		return
	}
	w.slots = append(w.slots, slot{expires: at + Span, count: 1})
	w.newestOpened = at
}

func (w *Window) usage(now time.Time, at time.Duration, limit int) Usage {
	usage := Usage{Limit: limit, Remaining: max(0, limit-w.used), Reset: now}
	// After a limit is lowered, more than one slot may have to expire before there is room.
	left := w.used
	for _, s := range w.slots {
		left -= s.count
		if left < limit {
			usage.Reset = now.Add(s.expires - at)
			break
		}
	}
	return usage
}
