package actors

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"caprun/internal/fault"
	"caprun/internal/httpcall"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const longestWaitWithHold = 5 * time.Minute

// RunTerms make a Request a run.
type RunTerms struct {
	Shelf string
	// MaxPay is zero when the caller sets no limit of its own.
	MaxPay money.Micros
}

// Run takes a request from the catalog through the pipeline. Unless the Result has a Failure, its Execution is a
// run, and Body is the provider's answer, good or bad.
func (r *Runtime) Run(request *Request) Result {
	result := r.Execute(request)
	if request.Target.Mode == manifest.Call || request.Target.Mode == manifest.Action {
		return result
	}
	// A read has no record of its own to settle, so it is put on the audit trail here.
	var record storage.Execution
	switch now := r.Clock.Now(); {
	case result.Execution != nil:
		record = *result.Execution
	case result.Failure == nil: // from the cache
		record = *(&flight{Request: *request}).trace()
		record.Succeed(now)
	}
	if result.Failure != nil && len(record.Attempts) == 0 {
		return result
	}
	record.Run = storage.Run{UID: request.Target.UID, Shelf: request.Run.Shelf}
	concludeFree(&record, result.Body)
	if err := r.Store.Commit(storage.SaveFreeRun(&record)); err != nil {
		return Result{Usage: result.Usage, Failure: r.explain(err), Lease: result.Lease}
	}
	return Result{Usage: result.Usage, Execution: &record, Body: record.Action.Response, Lease: result.Lease}
}

// concludeFree fills in a run that has ended on a capability runtime, or before anything was sent.
func concludeFree(e *storage.Execution, body rawjson.Value) {
	run := &e.Run
	run.Final, run.Status, e.Action.Response = unbilled(e.Attempts), lastStatus(e.Attempts), body
	if e.Error == nil {
		run.Status, run.OK = cmp.Or(run.Status, http.StatusOK), saysOK(body)
	} else if run.Status != 0 && body == nil {
		e.Action.Response = rawjson.MustMarshal(fault.Envelope{Status: "error", Error: e.Error})
	}
}

func lastStatus(attempts []storage.Attempt) int {
	if len(attempts) == 0 {
		return 0
	}
	return attempts[len(attempts)-1].Status
}

// unbilled tells a run that is known to have cost nothing from one whose outcome is unknown. Only a 2xx settles
// the doubt about an attempt before it: a 409 or a 503 says nothing of what became of that one.
func unbilled(attempts []storage.Attempt) storage.FinalState {
	for _, attempt := range slices.Backward(attempts) {
		if attempt.Unanswered {
			return storage.Unresolved
		} else if attempt.Status/100 == 2 {
			break
		}
	}
	return storage.Released
}

// saysOK is false for a body whose top level has an ok or a success that is false.
func saysOK(body rawjson.Value) bool {
	if body.Kind() != '{' {
		return true
	}
	for name, value := range rawjson.Members(body) {
		if value[0] == 'f' && (string(name) == "ok" || string(name) == "success") {
			return false
		}
	}
	return true
}

// cost is what the last attempt's answer comes to.
func (a *action) cost() money.Micros {
	switch price := a.record.Run.Price; {
	case a.Status == 0 || a.Unanswered:
		return 0
	case a.Cost != nil:
		return min(*a.Cost, price)
	case a.Status/100 == 2:
		return price
	}
	return 0
}

// mayRepeat reports whether a failed attempt could be followed by another, after the wait, without the risk of
// paying twice or of tying money up for hours.
func (a *action) mayRepeat(wait time.Duration) bool {
	if a.record.Mode != manifest.Call {
		return true
	}
	if a.record.Run.Price > 0 && wait > max(longestWaitWithHold, a.Target.Service.Backoff.Max) {
		return false
	}
	return a.cost() == 0 && (a.Target.Idempotent || !slices.ContainsFunc(a.made, mayHaveActed))
}

// conclude fills in the run of a record that has just ended.
func (a *action) conclude(next *storage.Execution) {
	if next.Mode != manifest.Call {
		concludeFree(next, next.Action.Response)
		return
	}
	run := &next.Run
	run.Final, run.Status, next.Action.Response = unbilled(next.Attempts), lastStatus(next.Attempts), a.Body
	run.OK = next.Error == nil
	if run.Cost = a.cost(); run.Cost > 0 {
		run.Final, run.ChargedUser = storage.Billed, run.OK || !run.AbsorbFailures
	}
	if run.Final == storage.Unresolved && next.Error != nil {
		warning := *next.Error
		warning.Retryable, warning.Message = false, warning.Message+"; the provider may have done the work, so check before you run it again"
		next.Error = &warning
	}
}

// checkCall refuses, before any money is held, an input that the call's request cannot be made from.
func (f *flight) checkCall() *fault.Error {
	if f.Run == nil {
		return fault.New(fault.InvalidParams, "%s is a call, which is run with POST /v1/capabilities/run and the uid %s", f.Target.Ref, f.Target.UID)
	}
	if failure := f.checkSchema(); failure != nil {
		return failure
	}
	f.identifyAction()
	_, failure := httpcall.Build(f.Target, f.Input)
	return failure
}

// listedPrice is the price as far as it is known without asking the provider.
func listedPrice(target *manifest.Target) money.Micros {
	if target.Price.Quoted() {
		return 0
	}
	return target.Price.Most()
}

// bindPrice continues with a run's binding price, which a quote sets if the capability has one.
func (u *user) bindPrice(f *flight, then func(money.Micros, *fault.Error)) {
	if !f.Target.Price.Quoted() {
		then(f.Target.Price.Most(), nil)
		return
	}
	u.quote(f, func(price money.Micros, failure *fault.Error) {
		if failure != nil && failure.Code == fault.AuthExpired && f.Target.Service.OAuth != nil {
			u.quote(f, then) // with a new token
		} else {
			then(price, failure)
		}
	})
}

func (u *user) quote(f *flight, then func(money.Micros, *fault.Error)) {
	call := &ProviderCall{Target: f.Target, RequestID: f.ID, Input: f.Input}
	var price money.Micros
	ask := func(failure *fault.Error) {
		if failure != nil {
			then(0, failure)
			return
		}
		u.async(func() (err error) {
			if price, err = u.Providers.Quote(call); err != nil {
				return err
			}
			price = min(price, f.Target.Price.Most())
			if refusal := u.Permit(f.Access, f.Target, price, f.Run.MaxPay); refusal != nil {
				return refusal
			}
			return nil
		}, func(err error) {
			if fault.Is(err, fault.AuthExpired) {
				u.distrustToken(call)
			}
			if err != nil {
				then(0, u.explain(err))
			} else {
				then(price, nil)
			}
		})
	}
	if u.useFreshToken(call) {
		ask(nil)
	} else {
		u.obtainToken(call, ask)
	}
}
