package storage

import (
	"maps"
	"slices"
	"sync"

	"caprun/internal/ledger"
	"caprun/internal/money"
)

// openRecord is an action or a run that has not ended, with the money that it holds.
type openRecord struct {
	Execution *Execution
	Hold      ledger.Hold
}

// openState is what a write must know of one.
type openState struct {
	id, platformID, userID string
	state                  ExecutionState
	hold                   ledger.Hold
}

// books is what the committer keeps in memory, all of it worked out again from the store at each start.
type books struct {
	wallets  balances[ledger.Wallet]
	budgets  balances[storedBudget]
	earnings balances[money.Micros]

	// open is by user, then by execution id. Only the committer changes it, and only once a write has succeeded.
	mu      sync.RWMutex
	open    map[string]map[string]openState
	opening []openState
}

func loadBooks(v view) (*books, error) {
	b := &books{open: map[string]map[string]openState{}}
	b.wallets = newBalances(wallets, func(w *ledger.Wallet) bool { return w.Held != 0 })
	b.budgets = newBalances(budgets, func(b *storedBudget) bool { return b.Held != 0 })
	b.earnings = newBalances(earnings, func(*money.Micros) bool { return false })
	t := &tx{view: v, books: b}
	return b, openExecutions.each(v, openExecutions.under(), func(record *openRecord) error {
		defer b.endWrite(false)
		e := record.Execution
		if t.noteState(e, record.Hold); record.Hold.Amount == 0 {
			return nil
		}
		budget, wallet, err := t.payers(e)
		if err == nil {
			record.Hold.Reserve(&budget.record.Budget, &wallet.record)
		}
		return err
	})
}

func newBalances[Record any](stored table[Record], pinned func(*Record) bool) balances[Record] {
	return balances[Record]{table: stored, pinned: pinned, cached: map[string]*balance[Record]{}}
}

func (t *tx) noteState(e *Execution, hold ledger.Hold) {
	t.opening = append(t.opening, openState{e.ID, e.PlatformID, e.UserID, e.State, hold})
}

func (b *books) endWrite(failed bool) {
	b.wallets.endWrite(failed)
	b.budgets.endWrite(failed)
	b.earnings.endWrite(failed)
	changes := b.opening
	if b.opening = b.opening[:0]; failed || len(changes) == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, change := range changes {
		ofUser := b.open[change.userID]
		switch {
		case !change.state.Open() && len(ofUser) == 1:
			delete(b.open, change.userID)
		case !change.state.Open():
			delete(ofUser, change.id)
		case ofUser == nil:
			b.open[change.userID] = map[string]openState{change.id: change}
		default:
			ofUser[change.id] = change
		}
	}
}

func (b *books) endBatch(t *tx) {
	b.wallets.endBatch(t)
	b.budgets.endBatch(t)
	b.earnings.endBatch(t)
}

// openIDs lists, oldest first, those that match among one user's, or everyone's.
func (b *books) openIDs(userID string, matches func(openState) bool) (ids []string) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	users := b.open
	if userID != "" {
		users = map[string]map[string]openState{userID: b.open[userID]}
	}
	for _, ofUser := range users {
		for id, open := range ofUser {
			if matches(open) {
				ids = append(ids, id)
			}
		}
	}
	slices.Sort(ids)
	return ids
}

// UsersWithOpenActions lists those whose actors must run without being asked.
func (s *Store) UsersWithOpenActions() []string {
	s.books.mu.RLock()
	defer s.books.mu.RUnlock()
	return slices.Collect(maps.Keys(s.books.open))
}

// openAmong reads those of the executions that are still open.
func (v view) openAmong(ids []string) (found []Execution, err error) {
	for _, id := range ids {
		record, err := openExecutions.get(v, id)
		if err != nil {
			return nil, err
		}
		if record != nil {
			found = append(found, *record.Execution)
		}
	}
	return found, nil
}

// openPage lists the open executions that match, of one platform or user, or of all where those are empty.
func (s *Store) openPage(platformID, userID string, page Page, matches func(openState) bool) (Paged[Execution], error) {
	ids := s.books.openIDs(userID, func(open openState) bool { return allows(platformID, open.platformID) && matches(open) })
	return read(s, func(v view) (Paged[Execution], error) {
		records, err := v.openAmong(PageOf(ids, page))
		return Paged[Execution]{Records: records, Total: len(ids)}, err
	})
}

// AwaitingActions lists what waits for approval, oldest first.
func (s *Store) AwaitingActions(platformID, userID string, page Page) (Paged[Execution], error) {
	return s.openPage(platformID, userID, page, func(open openState) bool { return open.state == AwaitingConfirmation })
}

// HoldingRuns lists the runs that hold money now, oldest first.
func (s *Store) HoldingRuns(platformID string, page Page) (Paged[Execution], error) {
	return s.openPage(platformID, "", page, func(open openState) bool { return open.hold.Amount > 0 })
}
