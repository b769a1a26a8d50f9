package storage

import (
	"cmp"
	"time"

	"caprun/internal/fault"
	"caprun/internal/manifest"
)

// ExecutionState is where an execution stands.
type ExecutionState string

// The states of an execution.
const (
	AwaitingConfirmation ExecutionState = "awaiting_confirmation"
	Pending              ExecutionState = "pending"
	Succeeded            ExecutionState = "succeeded"
	Failed               ExecutionState = "failed"
	Denied               ExecutionState = "denied"
	Expired              ExecutionState = "expired"
)

// ExecutionStates lists them all.
var ExecutionStates = []ExecutionState{AwaitingConfirmation, Pending, Succeeded, Failed, Denied, Expired}

// Open reports whether more is still to happen.
func (s ExecutionState) Open() bool { return s == AwaitingConfirmation || s == Pending }

// Phase is one step of the pipeline that every mode goes through.
type Phase int

// The phases, in order.
const (
	Admit Phase = iota
	Resolve
	Execute
	Deliver
	Phases
)

func (p Phase) String() string { return [...]string{"admit", "resolve", "execute", "deliver"}[p] }

// Execution is one request's life, across its attempts.
type Execution struct {
	ID         string        `json:"id"`
	RequestID  string        `json:"request_id"`
	PlatformID string        `json:"platform_id,omitzero"`
	UserID     string        `json:"user_id,omitzero"`
	App        string        `json:"app"`
	Capability string        `json:"capability"`
	Mode       manifest.Mode `json:"mode"`
	// Background marks a poll.
	Background bool           `json:"background,omitzero"`
	State      ExecutionState `json:"state"`
	CreatedAt  time.Time      `json:"created_at"`

	// Phase is the one in progress or the one that failed, and Phases once all have passed.
	Phase Phase `json:"phase"`
	// EndMicros is when each phase ended, counted from CreatedAt.
	EndMicros [Phases]int64 `json:"end_micros"`
	Attempts  []Attempt     `json:"attempts,omitzero"`
	Error     *fault.Error  `json:"error,omitzero"`

	Action Action `json:"action,omitzero"`
}

// Attempt is one try at the provider.
type Attempt struct {
	StartedAt      time.Time `json:"started_at"`
	DurationMicros int64     `json:"duration_micros"`
	// Status is the provider's HTTP status, or zero if it gave none.
	Status int          `json:"status,omitzero"`
	Error  *fault.Error `json:"error,omitzero"`
}

// Reach ends every phase before the given one that has not ended yet.
func (e *Execution) Reach(phase Phase, now time.Time) {
	for ; e.Phase < phase; e.Phase++ {
		e.EndMicros[e.Phase] = now.Sub(e.CreatedAt).Microseconds()
	}
}

// Succeed ends the execution with all its phases passed.
func (e *Execution) Succeed(now time.Time) {
	e.Reach(Phases, now)
	e.State, e.Error = Succeeded, nil
}

// Fail ends the execution in its current phase.
func (e *Execution) Fail(failure *fault.Error, now time.Time) {
	e.EndMicros[e.Phase] = now.Sub(e.CreatedAt).Microseconds()
	e.State, e.Error = Failed, failure
}

// FinishedAt is when an execution that has ended did so.
func (e *Execution) FinishedAt() time.Time {
	return e.CreatedAt.Add(time.Duration(e.EndMicros[min(e.Phase, Deliver)]) * time.Microsecond)
}

// SaveFailure keeps the trace of a read that failed, or of an action that was never accepted.
func SaveFailure(e Execution) Op {
	return func(tx *tx) error {
		tx.addExecution(&e)
		tx.ageExecution(agingExecutions, &e)
		return nil
	}
}

func (t *tx) addExecution(e *Execution) {
	executions.put(t, e, e.ID)
	for _, key := range e.indexKeys() {
		t.set(key, []byte{})
	}
}

func (t *tx) ageExecution(class string, e *Execution) {
	t.age(class, e.FinishedAt(), e.ID, append(e.indexKeys(), executions.key(e.ID))...)
}

func (e *Execution) indexKeys() [][]byte {
	if e.UserID == "" {
		return nil
	}
	return [][]byte{executionsOf.key(e.PlatformID, e.ID), executionsOf.key(e.UserID, e.ID)}
}

// Execution returns nil if there is none with the id.
func (s *Store) Execution(id string) (*Execution, error) {
	return read(s, func(v view) (*Execution, error) { return executions.get(v, id) })
}

// ExecutionQuery selects executions, newest first. An empty field selects all.
type ExecutionQuery struct {
	PlatformID, UserID string
	App, Capability    string
	Mode               manifest.Mode
	State              ExecutionState
	// Before is an execution id: only older ones are selected.
	Before string
	Limit  int
}

// Matches reports whether the query selects the execution.
func (q *ExecutionQuery) Matches(e *Execution) bool {
	return allows(q.PlatformID, e.PlatformID) && allows(q.UserID, e.UserID) && allows(q.App, e.App) &&
		allows(q.Capability, e.Capability) && allows(q.Mode, e.Mode) && allows(q.State, e.State) &&
		(q.Before == "" || e.ID < q.Before)
}

func allows[Text ~string](filter, value Text) bool { return filter == "" || filter == value }

// Executions reads one page of the stored ones.
func (s *Store) Executions(query ExecutionQuery) (Log[Execution], error) {
	return read(s, func(v view) (Log[Execution], error) {
		rows := executions.under()
		if owner := cmp.Or(query.UserID, query.PlatformID); owner != "" {
			rows = executionsOf.under(owner)
		}
		return newestFirst(v, rows.before(query.Before), query.Limit, func(id string) (*Execution, error) {
			e, err := executions.get(v, id)
			if e == nil || !query.Matches(e) {
				return nil, err
			}
			return e, nil
		})
	})
}
