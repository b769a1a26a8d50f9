package buffer

import (
	"slices"
	"time"
)

// Lease is one body's part of a Budget, until Release.
type Lease struct {
	budget   *Budget
	accounts []*account
	storage  [3]*account
	bytes    int64

	forRequest bool
	// pins points to the body's first byte, if the lease came from Pin. holders counts those who must release it.
	pins    *byte
	holders int
	// pooled is the memory that Recycle gives back.
	pooled *[]byte
}

// Resize makes the lease this large, and reports false if no room came within the wait. Shrinking always succeeds.
func (l *Lease) Resize(bytes int, wait time.Duration) bool {
	b := l.budget
	b.mu.Lock()
	if int64(bytes) <= l.bytes || l.mayGrow() {
		l.setAndWake(int64(bytes))
		b.mu.Unlock()
		return true
	}
	w := &waiter{lease: l, bytes: int64(bytes), granted: make(chan struct{})}
	b.waiters = append(b.waiters, w)
	b.mu.Unlock()

	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-w.granted:
		return true
	case <-timer.C:
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	at := slices.Index(b.waiters, w)
	if at >= 0 {
		b.waiters = slices.Delete(b.waiters, at, at+1)
	}
	return at < 0
}

// Force is Resize for a body that can no longer be refused. It may pass the limit, and other work then waits.
func (l *Lease) Force(bytes int) {
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	l.setAndWake(int64(bytes))
}

// UseReserve moves the lease out of its owner's shares and into the reserve.
func (l *Lease) UseReserve() {
	b := l.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	bytes := l.bytes
	l.leaveAccounts()
	l.accounts = append(l.accounts, &b.reserve)
	b.reserve.leases++
	l.set(bytes)
}

// InReserve reports whether the lease is in the reserve, where a body must not wait for a client. It is false for nil.
func (l *Lease) InReserve() bool { return l != nil && l.accounts[0] == &l.budget.reserve }

// Release gives the bytes back. A nil lease has none.
func (l *Lease) Release() {
	if l == nil {
		return
	}
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	l.holders--
	if l.holders == 0 {
		delete(l.budget.pinned, l.pins)
		l.leaveAccounts()
	}
}

func (l *Lease) mayGrow() bool {
	room := true
	for _, a := range l.accounts {
		if a.filledBy == l && a.used >= a.limit {
			return true
		}
		limit := a.limit
		if l.forRequest {
			limit = (limit + 1) / 2
		}
		room = room && a.used < limit
	}
	return room
}

func (l *Lease) set(bytes int64) {
	change := bytes - l.bytes
	l.bytes = bytes
	l.budget.used.Add(change)
	for _, a := range l.accounts {
		if a.used < a.limit && a.used+change >= a.limit {
			a.filledBy = l
		}
		a.used += change
	}
}

func (l *Lease) setAndWake(bytes int64) {
	shrinks := bytes < l.bytes
	l.set(bytes)
	if shrinks {
		l.budget.wake()
	}
}

func (l *Lease) leaveAccounts() {
	l.setAndWake(0)
	for _, a := range l.accounts {
		if a.filledBy == l {
			a.filledBy = nil
		}
		a.leases--
		if a.leases == 0 {
			delete(l.budget.shares, a.name)
		}
	}
	l.accounts = l.accounts[:0]
}
