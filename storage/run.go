package storage

import (
	"time"

	"caprun/internal/ids"
	"caprun/internal/ledger"
	"caprun/internal/money"
)

// FinalState is how a run ended, as far as money goes.
type FinalState string

// The final states.
const (
	Billed   FinalState = "billed"
	Released FinalState = "released"
	// Unresolved is a call that was sent and never answered. Nobody pays, and it is listed for reconciliation.
	Unresolved FinalState = "failed"
)

// FinalStates lists them all.
var FinalStates = []FinalState{Billed, Released, Unresolved}

// Run is the part of an execution that was started from the catalog.
type Run struct {
	UID   string
	Shelf string
	// Price is binding: it is what is held, and the most that is charged.
	Price money.Micros
	// AbsorbFailures is the policy's, as it was when the run was accepted.
	AbsorbFailures bool

	Final       FinalState
	Status      int
	OK          bool
	Cost        money.Micros
	ChargedUser bool
}

// IsRun reports whether the execution was started from the catalog.
func (e *Execution) IsRun() bool { return e.Run.UID != "" }

// RunID is the execution's id as a UUID.
func (e *Execution) RunID() string { return ids.UUID(ids.Suffix(e.ID)) }

func (t *tx) payers(e *Execution) (*balance[storedBudget], *balance[ledger.Wallet], error) {
	budget, err := t.budgets.edit(t.view, e.UserID)
	if err != nil {
		return nil, nil, err
	}
	wallet, err := t.wallets.edit(t.view, e.PlatformID)
	return budget, wallet, err
}

func (t *tx) placeHold(e *Execution, now time.Time) (ledger.Hold, error) {
	if e.Run.Price == 0 {
		return ledger.Hold{}, nil
	}
	budget, wallet, err := t.payers(e)
	if err != nil {
		return ledger.Hold{}, err
	}
	if budget.record.Roll(now) {
		t.budgets.save(budget)
	}
	hold, refusal := ledger.Place(e.Run.Price, &budget.record.Budget, &wallet.record)
	if refusal != nil {
		return hold, refusal
	}
	return hold, nil
}

// Settled is what a settlement has found.
type Settled struct {
	// BecameLow says that this charge took the budget down to its threshold.
	BecameLow bool
	Budget    ledger.Budget
}

// settle resolves the hold, and writes the run's entry in the ledger.
func (t *tx) settle(e *Execution, hold ledger.Hold, settled *Settled) error {
	entry := runEntry(e)
	if hold.Amount > 0 {
		budget, wallet, err := t.payers(e)
		if err != nil {
			return err
		}
		earned, err := t.earnings.edit(t.view, e.App)
		if err != nil {
			return err
		}
		wasLow := budget.record.Low()
		entry.Hold, entry.Transfers = hold, hold.Settle(e.Run.Cost, e.Run.ChargedUser, &budget.record.Budget, &wallet.record, &earned.record)
		if len(entry.Transfers) > 0 {
			t.budgets.save(budget)
			t.wallets.save(wallet)
			t.earnings.save(earned)
		}
		*settled = Settled{BecameLow: !wasLow && budget.record.Low(), Budget: budget.record.Budget}
	}
	t.record(&entry)
	return nil
}

func runEntry(e *Execution) Entry {
	return Entry{
		ID: ids.Suffix(e.ID), Kind: RunEntry, At: e.FinishedAt(), PlatformID: e.PlatformID, UserID: e.UserID,
		App: e.App, Capability: e.Capability, Run: e.Run,
	}
}

// SaveFreeRun puts a read that was made as a run on the audit trail.
func SaveFreeRun(e *Execution) Op {
	return func(tx *tx) error {
		tx.record(new(runEntry(e)))
		return nil
	}
}
