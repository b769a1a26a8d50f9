package actors

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"caprun/internal/fault"
	"caprun/internal/health"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// attempts is a series of tries at one provider call. Reads and actions share it, and so share the rules for
// credentials, health and retries.
type attempts struct {
	ProviderCall
	made []storage.Attempt
	// Outcome is that of the last attempt.
	Outcome
	// answered is when the provider's part ended, and rejected says that its answer then broke the output schema.
	answered time.Time
	rejected bool
}

// attempt makes one try and continues with then. If idle is a caller with nothing else to wait for, the I/O
// may be done on its goroutine; attempt reports whether it is.
func (o *owner) attempt(a *attempts, idle *call, then func()) (lent bool) {
	if o.user == nil || o.user.useFreshToken(&a.ProviderCall) {
		o.callProvider(a, idle, then)
		return idle != nil
	}
	started := o.Clock.Now()
	o.user.obtainToken(&a.ProviderCall, func(failure *fault.Error) {
		if failure == nil {
			o.callProvider(a, nil, then)
			return
		}
		a.note(Outcome{Failure: failure}, started, o.Clock.Now())
		then()
	})
	return false
}

func (o *owner) callProvider(a *attempts, idle *call, then func()) {
	var (
		outcome        Outcome
		rejection      *fault.Error
		started, ended time.Time
	)
	o.asyncFor(idle, func() error {
		started = o.Clock.Now()
		outcome = o.Providers.Execute(&a.ProviderCall)
		ended = o.Clock.Now()
		if outcome.Failure == nil {
			rejection = checkOutput(a.Target, outcome.Payload)
		}
		return nil
	}, func(err error) {
		if err != nil {
			outcome, ended = Outcome{Failure: o.explain(err), Unanswered: true}, o.Clock.Now()
		}
		a.note(outcome, started, ended)
		defer func() { a.takeLease().Release() }() // unless then has passed it on
		o.report(a.Target, outcome.Failure, started, ended)
		if rejection != nil {
			a.Failure, a.rejected = rejection, true
		}
		if a.Failure != nil && a.Failure.Code == fault.AuthExpired && o.user != nil {
			o.user.distrustToken(&a.ProviderCall)
		}
		then()
	})
}

func (a *attempts) note(outcome Outcome, started, ended time.Time) {
	a.Outcome, a.answered = outcome, ended
	a.made = append(a.made, storage.Attempt{
		StartedAt: started, DurationMicros: ended.Sub(started).Microseconds(), Status: outcome.Status, Error: outcome.Failure,
		Unanswered: outcome.Unanswered,
	})
}

func (o *owner) report(target *manifest.Target, failure *fault.Error, started, ended time.Time) {
	activity := o.activity(target.Service.ID)
	activity.count(failure, ended.Sub(started))
	if failure != nil && failure.Code == fault.Overloaded {
		return // caprun's own limit says nothing about the provider
	}
	outage := health.IsOutage(failure)
	activity.observations.edit(target.Name, func(seen *observation) { seen.signs.Add(ended, outage) })
	if outage || activity.isTroubled(target.Name) {
		o.directory.tell(monitorPrefix+target.Ref, healthReport{target: target, caller: o.identity, outage: outage})
	}
}

// next gives the wait before the attempt that follows a failed one.
func (a *attempts) next() (wait time.Duration, again bool) {
	if a.wantsNewToken() { // even if the app allows no retries, or they are used up
		return 0, true
	}
	return a.Target.Service.Backoff.Next(len(a.made), a.Failure)
}

// wantsNewToken reports whether a refresh may cure the last failure. If the provider's answer before it was the same,
// a refresh did not.
func (a *attempts) wantsNewToken() bool {
	last := len(a.made) - 1
	if a.Target.Service.OAuth == nil || a.UserID == "" || last < 0 || !refusedToken(a.made[last]) {
		return false
	}
	for _, earlier := range slices.Backward(a.made[:last]) {
		if reachedProvider(earlier) {
			return !refusedToken(earlier)
		}
	}
	return true
}

func refusedToken(made storage.Attempt) bool {
	return made.Error != nil && made.Error.Code == fault.AuthExpired
}

func reachedProvider(made storage.Attempt) bool { return made.Status != 0 || made.Unanswered }

// mayHaveActed is false for an attempt that was never sent, and for one that was turned away for its token.
func mayHaveActed(made storage.Attempt) bool {
	return reachedProvider(made) && made.Status != http.StatusUnauthorized
}

// copyTo puts the attempts on a trace, and ends its execute phase if the provider answered.
func (a *attempts) copyTo(trace *storage.Execution) {
	trace.Attempts = slices.Clip(a.made)
	if len(a.made) > 0 && (a.Failure == nil || a.rejected) {
		trace.Reach(storage.Deliver, a.answered)
	}
}

func checkOutput(target *manifest.Target, payload rawjson.Value) *fault.Error {
	if target.Mode == manifest.Call && !saysOK(payload) {
		return fault.New(fault.BadUpstreamResponse, "the answer of %s says that it failed", target.Ref)
	}
	if target.Output == nil {
		return nil
	}
	if payload == nil {
		payload = rawjson.Value("null")
	}
	var problem *rawjson.Error
	if target.Mode != manifest.History || target.OutputIsList {
		problem = target.Output.Check(payload)
	} else {
		index := 0
		for item := range rawjson.Elements(payload) {
			if problem = target.Output.Check(item); problem != nil {
				problem = problem.Under("[" + strconv.Itoa(index) + "]")
				break
			}
			index++
		}
	}
	if problem == nil {
		return nil
	}
	return fault.New(fault.BadUpstreamResponse, "the answer of %s breaks its output schema: %v",
		target.Ref, problem.Under(PayloadField(target.Mode)))
}

// PayloadField is the member of a provider's answer that holds the mode's payload.
func PayloadField(mode manifest.Mode) string {
	switch mode {
	case manifest.History:
		return "items"
	case manifest.Action, manifest.Call:
		return "result"
	default:
		return "data"
	}
}
