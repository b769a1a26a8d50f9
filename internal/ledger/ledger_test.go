package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/internal/money"
)

func TestAHoldNeedsRoomInTheBudgetAndTheWallet(t *testing.T) {
	const price = 10
	for name, c := range map[string]struct {
		budget Budget
		wallet Wallet
		want   fault.Code
	}{
		"just enough in both": {Budget{Period: Daily, Max: 15, Used: 3, Held: 2}, Wallet{Balance: 12, Held: 2}, ""},
		"no budget":           {Budget{}, Wallet{Balance: 99}, fault.NoBudget},
		"a budget of zero":    {Budget{Period: Daily}, Wallet{Balance: 99}, fault.BudgetExhausted},
		"suspended":           {Budget{Period: Daily, Max: 99, Suspended: true}, Wallet{Balance: 99}, fault.BudgetExhausted},
		"budget used":         {Budget{Period: Daily, Max: 15, Used: 6}, Wallet{Balance: 99}, fault.BudgetExhausted},
		"budget held":         {Budget{Period: Daily, Max: 15, Held: 6}, Wallet{Balance: 99}, fault.BudgetExhausted},
		"wallet short":        {Budget{Period: Daily, Max: 99}, Wallet{Balance: 9}, fault.WalletEmpty},
		"wallet held":         {Budget{Period: Daily, Max: 99}, Wallet{Balance: 12, Held: 3}, fault.WalletEmpty},
	} {
		wantBudget, wantWallet := c.budget, c.wallet
		if c.want == "" {
			wantBudget.Held += price
			wantWallet.Held += price
		}
		_, refusal := Place(price, &c.budget, &c.wallet)
		require.Equal(t, c.want, codeOf(refusal), name)
		require.Equal(t, wantBudget, c.budget, name)
		require.Equal(t, wantWallet, c.wallet, name)
	}
}

func TestWhoPaysForARun(t *testing.T) {
	fromWallet := func(amount money.Micros) Transfer { return Transfer{WalletAccount, Earnings, amount} }
	fromBudget := func(amount money.Micros) Transfer { return Transfer{BudgetAccount, Spent, amount} }
	for name, c := range map[string]struct {
		cost               money.Micros
		spareUser, nextDay bool
		paid, used         money.Micros
		transfers          []Transfer
	}{
		"less than the hold": {cost: 4, paid: 4, used: 4, transfers: []Transfer{fromWallet(4), fromBudget(4)}},
		"more than the hold": {cost: 11, paid: 10, used: 10, transfers: []Transfer{fromWallet(10), fromBudget(10)}},
		"no cost":            {},
		"the user is spared": {cost: 4, spareUser: true, paid: 4, transfers: []Transfer{fromWallet(4)}},
		"after midnight":     {cost: 4, nextDay: true, paid: 4, transfers: []Transfer{fromWallet(4), fromBudget(4)}},
	} {
		today := time.Date(2032, 3, 1, 0, 0, 0, 0, time.UTC)
		budget, wallet := Budget{Period: Daily, PeriodStart: today, Max: 50}, Wallet{Balance: 100}
		hold, refusal := Place(10, &budget, &wallet)
		require.Nil(t, refusal, name)
		require.Equal(t, today, hold.PeriodStart, name)
		if c.nextDay {
			budget.Roll(today.AddDate(0, 0, 1))
		}
		var earned money.Micros
		require.Equal(t, c.transfers, hold.Settle(c.cost, !c.spareUser, &budget, &wallet, &earned), name)
		require.Equal(t, Wallet{Balance: 100 - c.paid}, wallet, name)
		require.Equal(t, c.paid, earned, name)
		require.Equal(t, 50-c.used, budget.Remaining(), name)
	}
}

func TestATopUpPastTheLargestAmountChangesNothing(t *testing.T) {
	for topUp, want := range map[money.Micros]struct {
		code  fault.Code
		total money.Micros
	}{1: {"", money.Max}, 2: {fault.InvalidParams, money.Max - 1}} {
		wallet := Wallet{Balance: money.Max - 1}
		_, refusal := wallet.TopUp(topUp)
		require.Equal(t, want.code, codeOf(refusal))
		require.Equal(t, want.total, wallet.Balance)

		budget := Budget{Period: OneTime, Max: money.Max - 1}
		_, refusal = budget.Apply(Change{TopUp: topUp, Suspended: new(true)}, time.Time{})
		require.Equal(t, want.code, codeOf(refusal))
		require.Equal(t, Budget{Period: OneTime, Max: want.total, Suspended: want.code == ""}, budget)
	}
}

func codeOf(refusal *fault.Error) fault.Code {
	if refusal == nil {
		return ""
	}
	return refusal.Code
}
