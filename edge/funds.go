package edge

import (
	"cmp"
	"slices"

	"github.com/valyala/fasthttp"

	"caprun/actors/tenant"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/ledger"
	"caprun/internal/money"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const transactionPrefix = "txn_"

type walletView struct {
	Balance   money.Micros `json:"balance"`
	Held      money.Micros `json:"held"`
	Available money.Micros `json:"available"`
	Currency  string       `json:"currency"`
}

// funding is about the wallet, or on a route with a user in it, about their budget.
func (x *exchange) funding() *storage.Funding {
	f := &storage.Funding{PlatformID: x.caller.platformID, UserID: x.caller.userID, At: x.arrived}
	if f.UserID == "" {
		if f.PlatformID = x.path("{pid}"); slices.Contains(x.route.segments, "{id}") {
			f.UserID = x.path("{id}")
		}
	}
	return f
}

type topUpRequest struct {
	Amount      money.Micros `json:"amount" required:""`
	Description string       `json:"description"`
}

func (x *exchange) readTopUp() (*storage.Funding, money.Micros, error) {
	var body topUpRequest
	f := x.funding()
	if err := cmp.Or(x.decode(&body), checkName("description", body.Description, false)); err != nil {
		return nil, 0, err
	}
	key, failure := x.idempotencyKey()
	switch f.Description = body.Description; {
	case failure != nil:
		return nil, 0, failure
	case body.Amount == 0:
		return nil, 0, fault.Invalid("amount", "is required, and must be above 0")
	case key != "":
		f.KeyHash = apikey.HashOf([]byte(key)).String()
	}
	return f, body.Amount, nil
}

func (x *exchange) fundWallet(f *storage.Funding, amount money.Micros) error {
	if err := x.edge.Store.Commit(storage.FundWallet(f, amount)); err != nil {
		return err
	}
	x.noteReplay(f.Replayed)
	return x.writeOK(walletView{f.Wallet.Balance, f.Wallet.Held, f.Wallet.Balance - f.Wallet.Held, "USD"})
}

func (e *Edge) getWallet(x *exchange) error { return x.fundWallet(x.funding(), 0) }

func (e *Edge) topUpWallet(x *exchange) error {
	f, amount, err := x.readTopUp()
	if err != nil {
		return err
	}
	return x.fundWallet(f, amount)
}

func (x *exchange) fundBudget(f *storage.Funding, change ledger.Change) error {
	if err := x.edge.Tenants.FundBudget(f, change); err != nil {
		return err
	}
	status := fasthttp.StatusOK
	if x.noteReplay(f.Replayed); !f.Before.Exists() {
		status = fasthttp.StatusCreated
	}
	return x.writeJSON(status, tenant.ViewBudget(f.UserID, &f.After))
}

func (e *Edge) getBudget(x *exchange) error { return x.fundBudget(x.funding(), ledger.Change{}) }

func (e *Edge) topUpBudget(x *exchange) error {
	f, amount, err := x.readTopUp()
	if err != nil {
		return err
	}
	return x.fundBudget(f, ledger.Change{TopUp: amount})
}

type budgetRequest struct {
	Max       *money.Micros  `json:"max_usd"`
	Period    *ledger.Period `json:"period"`
	Threshold rawjson.Value  `json:"low_balance_threshold" doc:"US dollars. Null takes it away."`
	Suspended *bool          `json:"is_suspended"`
}

// setBudget serves POST, which needs a cap and may make the budget, and PATCH. Either keeps what it does not mention.
func (e *Edge) setBudget(x *exchange) error {
	var body budgetRequest
	if err := x.decode(&body); err != nil {
		return err
	}
	change := ledger.Change{Max: body.Max, Period: body.Period, Suspended: body.Suspended, Create: x.ctx.IsPost()}
	if body.Threshold != nil {
		if change.Threshold = new(*money.Micros); !rawjson.Absent(body.Threshold) { // null takes it away
			threshold, err := money.Parse(string(body.Threshold))
			if *change.Threshold = &threshold; err != nil {
				return fault.Invalid("low_balance_threshold", "%v", err)
			}
		}
	}
	switch {
	case change.Create && body.Max == nil:
		return fault.Invalid("max_usd", "is required")
	case body.Period != nil && !slices.Contains(ledger.Periods, *body.Period):
		return fault.Invalid("period", "%.100q is not one of %v", *body.Period, ledger.Periods)
	}
	return x.fundBudget(x.funding(), change)
}

// transactionView is an entry as one account sees it: the amount is what that account gained.
type transactionView struct {
	ID          string            `json:"id"`
	Type        storage.EntryKind `json:"type"`
	Amount      money.Micros      `json:"amount"`
	CreatedAt   timestamp         `json:"created_at"`
	Description string            `json:"description,omitzero"`
	EndUserID   string            `json:"end_user_id,omitzero"`
	RunID       string            `json:"run_id,omitzero"`
	UID         string            `json:"uid,omitzero"`
	PeriodStart timestamp         `json:"period_start,omitzero"`
	Transfers   []ledger.Transfer `json:"transfers"`
}

func (e *Edge) listTransactions(x *exchange) error {
	f, account := x.funding(), ledger.WalletAccount
	_, err := x.platformID()
	if f.UserID != "" && err == nil {
		account = ledger.BudgetAccount
		_, err = e.Store.EndUser(f.PlatformID, f.UserID)
	}
	after, limit, pageErr := x.logPage(transactionPrefix)
	if err = cmp.Or(err, pageErr); err != nil {
		return err
	}
	log, err := e.Store.Entries(storage.EntryQuery{PlatformID: f.PlatformID, UserID: f.UserID, Account: account, Before: ids.Suffix(after), Limit: limit})
	if err != nil {
		return err
	}
	if log.Next != "" {
		log.Next = transactionPrefix + log.Next
	}
	return writeLog(x, log, limit, func(entry *storage.Entry) transactionView {
		view := transactionView{
			ID: transactionPrefix + entry.ID, Type: entry.Kind, Amount: entry.Net(account), CreatedAt: timestamp(entry.At), Description: entry.Description,
			EndUserID: entry.UserID, UID: entry.Run.UID, PeriodStart: timestamp(entry.Hold.PeriodStart), Transfers: entry.Transfers,
		}
		if entry.Kind == storage.RunEntry {
			view.RunID = ids.UUID(entry.ID)
		}
		return view
	})
}

type earningsView struct {
	App      string       `json:"app_id"`
	Earned   money.Micros `json:"earned_usd"`
	Currency string       `json:"currency"`
}

// getEarnings also answers for an app that was deleted while it was still owed something.
func (e *Edge) getEarnings(x *exchange) error {
	earned, err := e.Store.Earned(x.path("{app}"))
	if err == nil && earned == 0 {
		_, err = x.service()
	}
	if err != nil {
		return err
	}
	return x.writeOK(earningsView{x.path("{app}"), earned, "USD"})
}
