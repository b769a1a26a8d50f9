package actors

import (
	"cmp"
	"time"

	"caprun/internal/buffer"
	"caprun/internal/fault"
	"caprun/internal/limit"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// Request is one use of a capability, from whichever door.
type Request struct {
	ID      string
	Arrived time.Time
	Access
	Target *manifest.Target
	// Input is an object: the params of a read, or the input of an action. Execute keeps only a copy.
	Input            rawjson.Value
	Locale, Timezone string
	// Wait is how long the caller waits for a provider.
	Wait time.Duration
	// Consumer names a history reader whose cursor is saved.
	Consumer       string
	IdempotencyKey string
	// ConfirmedBy is the key that approves an action in the same step.
	ConfirmedBy string
	// Run is set for a request from the catalog, Subscription for a stream, and Push for a provider's webhook.
	Run          *RunTerms
	Subscription *Subscription
	Push         *Push
	// Refusal is a fault that the door has found. The request comes this far only to learn its allowance.
	Refusal *fault.Error
}

// CacheStatus says where the answer to a state read came from.
type CacheStatus string

// The values of X-Cache.
const (
	Hit   CacheStatus = "hit"
	Miss  CacheStatus = "miss"
	Stale CacheStatus = "stale"
)

// Result is the answer to a Request: a Failure, a Body, or an Execution that is still open.
type Result struct {
	Usage   limit.Usage
	Failure *fault.Error
	Body    rawjson.Value
	// Lease is set if a large Body has just come from the provider. The caller releases it.
	Lease *buffer.Lease
	// Execution is nil for an answer from the cache, which is only counted.
	Execution *storage.Execution
	// Replayed says that the execution was begun by an earlier request.
	Replayed bool

	// Receipt is set for a webhook.
	Receipt *storage.Receipt

	// Answer, Cache and Age are set for state.
	Answer *Answer
	Cache  CacheStatus
	Age    time.Duration
}

// Execute takes a request through the one pipeline: admit, resolve, execute, deliver. Every door comes through
// here, so none can miss a check.
//
// The input is checked on the caller's goroutine. The user's actor then counts the request and resolves its
// install, and it or, for a shared capability, the capability's actor does the rest.
func (r *Runtime) Execute(request *Request) Result {
	f := newFlight(request)
	denial := r.permit(f)
	if f.Refusal == nil {
		f.Refusal = f.checkInput()
	}
	if denial != nil && denial.Code == fault.PolicyDenied && f.Refusal == nil && f.keyHash != "" {
		f.denial = denial
	} else {
		f.Refusal = cmp.Or(denial, f.Refusal)
	}
	if f.Refusal == nil && (f.Target.Mode == manifest.Action || f.Target.Mode == manifest.Call) {
		f.Refusal = r.awaitRoom(f.UserID, f.Target.Service.ID)
	}
	return r.fly(f)
}

// ErrNoRoom refuses work whose bodies the memory budget cannot take.
var ErrNoRoom = fault.New(fault.Overloaded, "too many large requests and answers are in memory; read answers promptly, and try again").
	WithRetryAfter(time.Second)

// awaitRoom is asked before an action or run is stored, since after that it must be seen through.
func (r *Runtime) awaitRoom(userID, appID string) *fault.Error {
	if r.Buffers.AwaitRoom(buffer.Owner{User: userID, App: appID}, buffer.BriefWait) {
		return nil
	}
	r.Metrics.Shed.Inc()
	return ErrNoRoom
}

func (r *Runtime) permit(f *flight) (refusal *fault.Error) {
	var price, maxPay money.Micros
	name := f.Target.Ref
	if f.Run != nil {
		name, price, maxPay = f.Target.UID, listedPrice(f.Target), f.Run.MaxPay
		if platform, err := r.Platform(f.PlatformID); err == nil {
			f.absorbFailures = platform.Policy.AbsorbFailures
		}
	}
	if f.assistant, refusal = r.permitWithContext(f.Access, f.Target, name, price, maxPay); f.Target.Shared {
		f.assistant = storage.AssistantContext{} // the answer is the same for everyone
	}
	return refusal
}

func (r *Runtime) fly(f *flight) Result {
	unknown := limit.Usage{Limit: f.Target.PerMinute, Reset: f.Arrived}
	_, err := r.directory.await(f.UserID, &f.calls[0])
	if err == nil && f.handedOn {
		_, err = r.directory.await(f.Target.Ref, &f.calls[1])
	}
	if err != nil {
		// An actor may still have the flight, and its count is out of reach.
		return Result{Usage: unknown, Failure: fault.From(err)}
	}
	defer f.recycle()
	return f.Result
}

// InputField is what a request of the mode calls its input.
func InputField(mode manifest.Mode) string {
	if mode == manifest.Action || mode == manifest.Call {
		return "input"
	}
	return "params"
}

func (f *flight) inputField() string {
	if f.Run != nil {
		return "input"
	}
	return InputField(f.Target.Mode)
}

func (f *flight) checkInput() *fault.Error {
	switch f.Target.Mode {
	case manifest.State:
		f.canonicalInput = rawjson.AppendCanonical(f.Input[len(f.Input):], f.Input)
	case manifest.History:
		if failure := f.readPaging(); failure != nil {
			return failure
		}
	case manifest.Action:
		f.identifyAction()
	case manifest.Call:
		return f.checkCall()
	default:
		return fault.New(fault.InvalidParams, "the mode of %s is %s, and only state, history and action capabilities are executed",
			f.Target.Ref, f.Target.Mode)
	}
	if f.resumesCursor() {
		return nil // checked once its cursor is in
	}
	return f.checkSchema()
}

func (f *flight) checkSchema() *fault.Error {
	if problem := f.Target.Input.Check(f.Input); problem != nil {
		problem = problem.Under(f.inputField())
		return fault.Invalid(problem.Path, "%s", problem.Reason)
	}
	return nil
}
