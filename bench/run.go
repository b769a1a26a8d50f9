package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/internal/money"
)

// RunPath is the route of paid runs.
const RunPath = "/v1/capabilities/run"

// RunPrice is the one in manifest.yaml.
const RunPrice money.Micros = 1615

// RunBody is the nth paid run, and the input within it.
func (f *Fixture) RunBody(n int64) (body, input string) {
	input = fmt.Sprintf(`{"prompt":"picture %d"}`, n)
	return `{"capability":"` + f.App + `/draw","input":` + input + `}`, input
}

// Fund gives the platform's one wallet, and every user's budget, more than a run can spend.
func (f *Fixture) Fund(ctx context.Context) error { return f.fund(ctx, 1_000_000*money.Dollar) }

// Books are the wallet, the earnings, the budgets' use and the provider's count of calls, which must move together.
type Books struct {
	Wallet, Earned, Used money.Micros
	Calls                int64
}

// Books reads them, once nothing is held.
func (f *Fixture) Books(ctx context.Context) (books Books, err error) {
	type account struct {
		Balance money.Micros `json:"balance"`
		Held    money.Micros `json:"held"`
		Earned  money.Micros `json:"earned_usd"`
		Used    money.Micros `json:"used_usd"`
	}
	platform, totals := "/v1/platforms/"+f.Platform.ID, account{Held: 1}
	for deadline := time.Now().Add(time.Minute); totals.Held > 0; time.Sleep(20 * time.Millisecond) {
		if err := f.Admin.Do(ctx, http.MethodGet, platform+"/wallet", nil, &totals); err != nil {
			return books, err
		} else if time.Now().After(deadline) {
			return books, fmt.Errorf("$%s stays held", totals.Held)
		}
	}
	var used atomic.Int64
	stats, err := providerStats(ctx, f)
	err = errors.Join(err, f.Admin.Do(ctx, http.MethodGet, "/v1/admin/apps/"+f.App+"/earnings", nil, &totals),
		f.eachUser(ctx, func(ctx context.Context, i int) error {
			var budget account
			err := f.Admin.Do(ctx, http.MethodGet, platform+"/end-users/"+f.Users[i].ID+"/budget", nil, &budget)
			used.Add(int64(budget.Used))
			return err
		}))
	return Books{totals.Balance, totals.Earned, money.Micros(used.Load()), stats.Calls}, err
}

// Check says what is wrong with the books since an earlier reading, given that callers were told of some runs,
// and that some more may have been made without an answer getting back.
func (b Books) Check(before Books, told, unsure int64) error {
	paid, calls := before.Wallet-b.Wallet, b.Calls-before.Calls
	billed := int64(paid / RunPrice)
	switch {
	case paid != b.Earned-before.Earned || paid != b.Used-before.Used || paid%RunPrice != 0:
		return fmt.Errorf("the wallet paid $%s, budgets $%s, and the provider earned $%s",
			paid, b.Used-before.Used, b.Earned-before.Earned)
	case billed < told || billed > calls || calls > told+unsure:
		return fmt.Errorf("callers were told of %d runs, the ledger has %d, and the provider saw %d", told, billed, calls)
	}
	return nil
}

var billed = fmt.Appendf(nil, `"ok":true,"final_state":"billed","status":200,"cost_usd":%s,`, RunPrice)

// expectBilled is expectEcho for a paid run.
func (w *worker) expectBilled(userID, input string) error {
	if !bytes.Contains(w.response.Body(), billed) {
		return errors.New("a run was not billed")
	}
	return w.expectEcho(userID, input)
}

func loadRuns(ctx context.Context, s *session) (Result, error) {
	f := s.fixture
	return s.loadPaid(ctx, func(w *worker, user int, n int64) error {
		body, input := f.RunBody(n)
		if err := w.post(RunPath, f.Users[user].APIKey.RawKey, body, fasthttp.StatusOK); err != nil {
			return err
		}
		return w.expectBilled(f.Users[user].ID, input)
	})
}

// loadPaid is load for an operation that costs RunPrice. It ends by checking the books.
func (s *session) loadPaid(ctx context.Context, do operation) (Result, error) {
	f := s.fixture
	if s.options.CallerAudits {
		return s.load(ctx, do)
	}
	if !f.funded {
		if err := f.Fund(ctx); err != nil {
			return Result{}, err
		}
	}
	before, err := f.Books(ctx)
	if err != nil {
		return Result{}, err
	}
	result, err := s.load(ctx, do)
	if err != nil {
		return result, err
	}
	after, err := f.Books(context.WithoutCancel(ctx))
	if problem := after.Check(before, result.Succeeded+result.WarmedUp, result.Errors); problem != nil {
		result.Problem = problem.Error()
	}
	return result, err
}
