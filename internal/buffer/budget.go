// Package buffer bounds the memory that request and answer bodies take.
package buffer

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"caprun/internal/fault"
)

const (
	// UncountedBytes is the size up to which a body costs no more than its connection does, and is not counted.
	UncountedBytes = 4 << 10
	// BriefWait is how long new work waits for room.
	BriefWait = time.Second

	// A user's share is an eighth of the budget, an app's is half, and the reserve is an eighth.
	userShare, appShare, reserveShare = 8, 2, 8
)

// ErrNoRoom refuses work whose bodies the budget cannot take.
var ErrNoRoom = fault.New(fault.Overloaded,
	"too many large requests and answers are in memory; read answers promptly, and try again").WithRetryAfter(time.Second)

// Owner names the user and the app whose shares a body counts against. Either name may be empty.
type Owner struct{ User, App string }

// Budget hands out bytes, within a total and a share for each user and each app.
//
// A lease may grow while none of its accounts is full. The one that fills an account may go on growing, so an
// account passes its limit by at most one body. That lets a body larger than a share through, and keeps half-read
// bodies from all waiting for each other.
//
// A part of the budget is a reserve, for answers that were paid for and are only on their way to the disk. It is
// never held by a client, so a slow reader cannot make caprun lose one.
type Budget struct {
	limit int64
	used  atomic.Int64

	mu             sync.Mutex
	total, reserve account
	shares         map[Owner]*account
	pinned         map[*byte]*Lease
	waiters        []*waiter
}

type account struct {
	name        Owner
	limit, used int64
	leases      int
	filledBy    *Lease
}

type waiter struct {
	lease   *Lease
	bytes   int64
	granted chan struct{}
}

// NewBudget makes a budget of limitBytes in all.
func NewBudget(limitBytes int64) *Budget {
	reserve := max(1, limitBytes/reserveShare)
	return &Budget{
		limit: limitBytes, total: account{limit: max(1, limitBytes-reserve)}, reserve: account{limit: reserve},
		shares: map[Owner]*account{}, pinned: map[*byte]*Lease{},
	}
}

// Used is the bytes of all leases.
func (b *Budget) Used() int64 { return b.used.Load() }

// AwaitRoom reports whether the owner may start new work, and waits for that if need be.
func (b *Budget) AwaitRoom(owner Owner, wait time.Duration) bool {
	if b.used.Load() < b.limit/userShare {
		return true
	}
	probe := b.Lease(owner)
	defer probe.Release()
	return probe.Resize(1, wait)
}

// Lease starts a lease of no bytes for the owner.
func (b *Budget) Lease(owner Owner) *Lease {
	b.mu.Lock()
	defer b.mu.Unlock()
	l := &Lease{budget: b, holders: 1}
	l.accounts = append(l.storage[:0], &b.total)
	if owner.User != "" {
		l.accounts = append(l.accounts, b.share(Owner{User: owner.User}, userShare))
	}
	if owner.App != "" {
		l.accounts = append(l.accounts, b.share(Owner{App: owner.App}, appShare))
	}
	for _, a := range l.accounts {
		a.leases++
	}
	return l
}

// RequestLease is for a request's body. Those may fill only half of an account, so that their answers find room.
func (b *Budget) RequestLease(owner Owner) *Lease {
	l := b.Lease(owner)
	l.forRequest = true
	return l
}

func (b *Budget) share(name Owner, divisor int64) *account {
	if b.shares[name] == nil {
		b.shares[name] = &account{name: name, limit: max(1, b.limit/divisor)}
	}
	return b.shares[name]
}

// Pin leases a body that exists already, or gives nil if there is no room. A body that many clients are being sent,
// such as a shared snapshot, counts once.
func (b *Budget) Pin(owner Owner, body []byte, wait time.Duration) *Lease {
	if l := b.joinPinned(&body[0], nil); l != nil {
		return l
	}
	own := b.Lease(owner)
	if !own.Resize(len(body), wait) {
		own.Release()
		return nil
	}
	l := b.joinPinned(&body[0], own)
	if l != own {
		own.Release()
	}
	return l
}

// joinPinned adds a holder to the body's lease. If the body has no lease yet, it gets fresh, which may be nil.
func (b *Budget) joinPinned(start *byte, fresh *Lease) *Lease {
	b.mu.Lock()
	defer b.mu.Unlock()
	if l := b.pinned[start]; l != nil {
		l.holders++
		return l
	}
	if fresh != nil {
		b.pinned[start], fresh.pins = fresh, start
	}
	return fresh
}

// wake grants the waiting leases that now have room, oldest first.
func (b *Budget) wake() {
	b.waiters = slices.DeleteFunc(b.waiters, func(w *waiter) bool {
		if !w.lease.mayGrow() {
			return false
		}
		w.lease.set(w.bytes)
		close(w.granted)
		return true
	})
}
