package ledger

import (
	"cmp"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/internal/money"
)

// The model keeps no running totals. It lists every run, and adds them up whenever it needs a figure.
type modelRun struct {
	user       *modelUser
	period     int
	price      money.Micros
	open       bool
	cost       money.Micros
	chargeUser bool
	hold       Hold // what the ledger gave, to settle with
}

type modelUser struct {
	kind      Period // empty until the user has a budget
	limit     money.Micros
	threshold *money.Micros
	suspended bool
	// period counts the periods that have ended, and date is a moment in the current one.
	period int
	date   time.Time
	budget Budget // the ledger's own state for this user
}

// A simulation applies each random step to both the ledger and the model. Its users share one wallet.
type simulation struct {
	t      *testing.T
	random *rand.Rand
	now    time.Time
	// seen counts the outcomes, to show that the steps reach all of them.
	seen map[string]int

	users  []*modelUser
	runs   []*modelRun
	funded money.Micros

	wallet   Wallet
	earned   money.Micros
	accounts map[Account]money.Micros
}

func TestLedgerAgreesWithAModel(t *testing.T) {
	const seeds, stepsPerSeed = 100, 300
	seen := map[string]int{}
	var seed uint64
	defer func() { t.Logf("the last seed was %d", seed) }()
	for seed = range seeds {
		s := &simulation{
			t: t, random: rand.New(rand.NewPCG(seed, 0)), seen: seen, now: time.Date(2031, 12, 28, 9, 0, 0, 0, time.UTC),
			users: []*modelUser{{}, {}, {}}, accounts: map[Account]money.Micros{},
		}
		steps := []func(){s.place, s.place, s.place, s.settle, s.settle, s.topUpWallet, s.changeBudget, s.passTime, s.restart}
		for range stepsPerSeed {
			pick(s, steps)()
			s.compare()
		}
		for len(s.openRuns()) > 0 {
			s.settle()
			s.compare()
		}
		require.Zero(t, s.wallet.Held)
	}
	for _, outcome := range []string{"held", "NO_BUDGET", "BUDGET_EXHAUSTED", "WALLET_EMPTY", "capped", "straddled"} {
		require.Positive(t, seen[outcome], "no step came to %s", outcome)
	}
}

func pick[T any](s *simulation, choices []T) T { return choices[s.random.IntN(len(choices))] }

// amount is small, so that a price often equals exactly what is left.
func (s *simulation) amount(most int) money.Micros { return money.Micros(s.random.IntN(most + 1)) }

func (s *simulation) oneIn(n int) bool { return s.random.IntN(n) == 0 }

func (s *simulation) openRuns() (open []*modelRun) {
	for _, run := range s.runs {
		if run.open {
			open = append(open, run)
		}
	}
	return open
}

// walletTotals adds up every run.
func (s *simulation) walletTotals() (paid, held, chargedToUsers money.Micros) {
	for _, run := range s.runs {
		paid += run.cost
		if run.open {
			held += run.price
		}
		if run.chargeUser {
			chargedToUsers += run.cost
		}
	}
	return paid, held, chargedToUsers
}

// budgetTotals adds up the runs that the user's current period held.
func (s *simulation) budgetTotals(user *modelUser) (used, held money.Micros) {
	for _, run := range s.runs {
		switch {
		case run.user != user || run.period != user.period:
		case run.open:
			held += run.price
		case run.chargeUser:
			used += run.cost
		}
	}
	return used, held
}

func (s *simulation) record(transfers ...Transfer) {
	for _, transfer := range transfers {
		require.Positive(s.t, transfer.Amount)
		s.accounts[transfer.From] -= transfer.Amount
		s.accounts[transfer.To] += transfer.Amount
	}
}

func (s *simulation) place() {
	user, price := pick(s, s.users), 1+s.amount(9)
	used, held := s.budgetTotals(user)
	paid, heldByAll, _ := s.walletTotals()
	var want fault.Code
	switch {
	case user.kind == "":
		want = fault.NoBudget
	case user.suspended || used+held+price > user.limit:
		want = fault.BudgetExhausted
	case paid+heldByAll+price > s.funded:
		want = fault.WalletEmpty
	}
	hold, refusal := Place(price, &user.budget, &s.wallet)
	require.Equal(s.t, want, codeOf(refusal))
	if refusal == nil {
		s.runs = append(s.runs, &modelRun{user: user, period: user.period, price: price, open: true, hold: hold})
	}
	s.seen[cmp.Or(string(want), "held")]++
}

// settle resolves any one of the open holds. Storage sees to it that none is settled twice.
func (s *simulation) settle() {
	open := s.openRuns()
	if len(open) == 0 {
		return
	}
	run, reported := pick(s, open), s.amount(12)
	run.open, run.cost, run.chargeUser = false, min(reported, run.price), !s.oneIn(4)
	s.record(run.hold.Settle(reported, run.chargeUser, &run.user.budget, &s.wallet, &s.earned)...)
	if reported > run.price {
		s.seen["capped"]++
	}
	if run.period != run.user.period {
		s.seen["straddled"]++
	}
}

func (s *simulation) topUpWallet() {
	amount := 1 + s.amount(14)
	transfer, refusal := s.wallet.TopUp(amount)
	require.Nil(s.t, refusal)
	s.record(transfer)
	s.funded += amount
}

func (s *simulation) changeBudget() {
	user := pick(s, s.users)
	change := Change{Create: user.kind == ""}
	if change.Create {
		user.kind = OneTime
	}
	if change.Create || s.oneIn(3) {
		user.limit = s.amount(40) // which may be less than is used already
		change.Max = new(user.limit)
	}
	if s.oneIn(3) {
		change.TopUp = s.amount(10)
		user.limit += change.TopUp
	}
	if s.oneIn(2) {
		kind := pick(s, Periods)
		if kind != user.kind {
			user.kind, user.date = kind, s.now
		}
		change.Period = &kind
	}
	if s.oneIn(3) {
		user.suspended = s.oneIn(3)
		change.Suspended = new(user.suspended)
	}
	if s.oneIn(3) {
		user.threshold = pick(s, []*money.Micros{nil, new(s.amount(20))})
		change.Threshold = new(user.threshold)
	}
	transfers, refusal := user.budget.Apply(change, s.now)
	require.Nil(s.t, refusal)
	s.record(transfers...)
}

// passTime sometimes sets the clock back, and gives the ledger the time in zones other than UTC.
func (s *simulation) passTime() {
	hours := pick(s, []int{-30, -1, 1, 5, 15, 24, 24 * 20})
	s.now = s.now.Add(time.Duration(hours) * time.Hour).In(time.FixedZone("", 3600*(s.random.IntN(25)-12)))
	for _, user := range s.users {
		// Dates in these layouts sort as text. A one-time budget has no layout, so its period never ends.
		layout := map[Period]string{Daily: "2006-01-02", Monthly: "2006-01"}[user.kind]
		ended := s.now.UTC().Format(layout) > user.date.UTC().Format(layout)
		if ended {
			user.period++
			user.date = s.now
		}
		require.Equal(s.t, ended, user.budget.Roll(s.now))
	}
}

// restart forgets what is held, and counts the open holds again, as storage does when it opens.
func (s *simulation) restart() {
	s.wallet.Held = 0
	for _, user := range s.users {
		user.budget.Held = 0
	}
	for _, run := range s.openRuns() {
		run.hold.Reserve(&run.user.budget, &s.wallet)
	}
}

// expect is require.Equal without its reflection, which would be most of the test's time.
func expect[T comparable](s *simulation, what string, model, ledger T) {
	if model != ledger {
		s.t.Fatalf("%s: the model has %+v, and the ledger %+v", what, model, ledger)
	}
}

func (s *simulation) compare() {
	type figures struct {
		Max, Used, Held, Remaining money.Micros
		Low                        bool
	}
	var granted money.Micros
	for _, user := range s.users {
		used, held := s.budgetTotals(user)
		low := user.threshold != nil && used+*user.threshold >= user.limit
		want := figures{user.limit, used, held, max(0, user.limit-used-held), low}
		b := &user.budget
		expect(s, "a budget", want, figures{b.Max, b.Used, b.Held, b.Remaining(), b.Low()})
		granted += user.limit
	}
	paid, held, charged := s.walletTotals()
	expect(s, "the wallet", Wallet{Balance: s.funded - paid, Held: held}, s.wallet)
	expect(s, "whether the wallet is overspent", false, s.wallet.Held > s.wallet.Balance)
	expect(s, "what was earned", paid, s.earned)
	for account, want := range map[Account]money.Micros{
		Funding: -s.funded, WalletAccount: s.funded - paid, Earnings: paid,
		Allowance: -granted, BudgetAccount: granted - charged, Spent: charged,
	} {
		expect(s, "the sum of transfers for "+string(account), want, s.accounts[account])
	}
}
