package storage

import (
	"time"

	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/ledger"
	"caprun/internal/money"
	"caprun/storage/kv"
)

// Funding is a change to a wallet, or with a user to a budget. Its operation fills in the rest.
type Funding struct {
	PlatformID, UserID string
	Description        string
	At                 time.Time
	// KeyHash stands for a top-up's idempotency key, if it has one.
	KeyHash string

	// Replayed says that the key had been used, and nothing was changed.
	Replayed      bool
	EntryID       string
	Wallet        ledger.Wallet
	Before, After ledger.Budget
}

type topUpReceipt struct {
	EntryID string       `json:"entry_id"`
	Amount  money.Micros `json:"amount"`
}

func (f *Funding) keyParts() []string { return []string{f.PlatformID, f.UserID, f.KeyHash} }

// replays reports whether the top-up was made before.
func (f *Funding) replays(tx *kv.Tx, amount money.Micros) (bool, error) {
	if f.KeyHash == "" {
		return false, nil
	}
	earlier, err := topUps.Get(tx.View, f.keyParts()...)
	if earlier == nil {
		return false, err
	}
	if earlier.Amount != amount {
		return false, fault.New(fault.Conflict, "this idempotency key was used for a top-up of $%s", earlier.Amount)
	}
	f.Replayed, f.EntryID = true, earlier.EntryID
	return true, nil
}

func (f *Funding) record(tx *kv.Tx, kind EntryKind, transfers []ledger.Transfer) {
	if len(transfers) == 0 {
		return
	}
	f.EntryID = ids.New("", f.At)
	addEntry(tx, &Entry{
		ID: f.EntryID, Kind: kind, At: f.At, PlatformID: f.PlatformID, UserID: f.UserID,
		Description: f.Description, Transfers: transfers,
	})
	if f.KeyHash != "" {
		topUps.Put(tx, &topUpReceipt{f.EntryID, transfers[0].Amount}, f.keyParts()...)
		tx.Retain(classIdempotency, f.At, topUps.Key(f.keyParts()...))
	}
}

// FundWallet adds the amount. With zero it only reads: only a write can see what is held.
func FundWallet(f *Funding, amount money.Micros) Op {
	return func(tx *kv.Tx) error {
		if _, err := getPlatform(tx.View, f.PlatformID); err != nil {
			return err
		}
		wallet, err := stateOf(tx).wallets.edit(tx.View, f.PlatformID)
		if err != nil {
			return err
		}
		f.Wallet = wallet.record
		if replayed, err := f.replays(tx, amount); replayed || err != nil || amount == 0 {
			return err
		}
		transfer, refusal := wallet.record.TopUp(amount)
		if refusal != nil {
			return refusal
		}
		f.Wallet = wallet.record
		stateOf(tx).wallets.save(wallet)
		f.record(tx, WalletTopUp, []ledger.Transfer{transfer})
		return nil
	}
}

// FundBudget applies the change. With none it only reads.
func FundBudget(f *Funding, change ledger.Change) Op {
	return func(tx *kv.Tx) error {
		if _, err := getEndUser(tx.View, f.PlatformID, f.UserID); err != nil {
			return err
		}
		budget, err := stateOf(tx).budgets.edit(tx.View, f.UserID)
		if err != nil {
			return err
		}
		if !budget.record.Exists() && !change.Create {
			return fault.New(fault.NotFound, "end user %s has no budget; the platform sets one with POST", f.UserID)
		}
		if budget.record.Roll(f.At) || change != (ledger.Change{}) {
			stateOf(tx).budgets.save(budget)
		}
		f.Before, f.After = budget.record.Budget, budget.record.Budget
		if replayed, err := f.replays(tx, change.TopUp); replayed || err != nil {
			return err
		}
		transfers, refusal := budget.record.Apply(change, f.At)
		if refusal != nil {
			return refusal
		}
		kind := BudgetChange
		f.After = budget.record.Budget
		if change.TopUp > 0 {
			kind = BudgetTopUp
		}
		f.record(tx, kind, transfers)
		return nil
	}
}
