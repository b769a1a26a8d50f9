package storage

import (
	"caprun/internal/ledger"
	"caprun/internal/money"
)

// books is what writes go by to move money.
type books struct {
	wallets  balances[ledger.Wallet]
	budgets  balances[storedBudget]
	earnings balances[money.Micros]
	open     openIndex
}

func newBooks(open openIndex, shared bool) *books {
	return &books{
		wallets:  newBalances(wallets, shared, func(w *ledger.Wallet) *money.Micros { return &w.Held }),
		budgets:  newBalances(budgets, shared, func(b *storedBudget) *money.Micros { return &b.Held }),
		earnings: newBalances(earnings, shared, nil),
		open:     open,
	}
}

// sharedBooks store what is open and held, for every node to see.
func sharedBooks() *books { return newBooks(storedIndex{}, true) }

// loadBooks keep what is open and held in memory, and so work it out again at each start.
func loadBooks(v view) (*books, error) {
	t := &tx{view: v, books: newBooks(new(memoryIndex), false)}
	return t.books, openExecutions.each(v, openExecutions.under(), func(record *openRecord) error {
		defer t.endWrite(false)
		return t.reopen(record)
	})
}

// reopen puts a stored execution and its hold on the books.
func (t *tx) reopen(record *openRecord) error {
	if t.noteState(record.Execution, record.Hold); record.Hold.Amount == 0 {
		return nil
	}
	budget, wallet, err := t.payers(record.Execution)
	if err == nil {
		record.Hold.Reserve(&budget.record.Budget, &wallet.record)
	}
	return err
}

func (b *books) endWrite(failed bool) {
	b.wallets.endWrite(failed)
	b.budgets.endWrite(failed)
	b.earnings.endWrite(failed)
	b.open.endWrite(failed)
}

func (b *books) endBatch(t *tx) {
	b.wallets.endBatch(t)
	b.budgets.endBatch(t)
	b.earnings.endBatch(t)
}
