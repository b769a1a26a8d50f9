package edge

import (
	"cmp"
	"slices"
	"time"

	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/storage"
)

type executionView struct {
	ID             string                 `json:"id"`
	RequestID      string                 `json:"request_id"`
	State          storage.ExecutionState `json:"state"`
	App            string                 `json:"app_id"`
	Capability     string                 `json:"capability"`
	Mode           manifest.Mode          `json:"mode"`
	EndUserID      *string                `json:"end_user_id"`
	Background     bool                   `json:"background,omitzero"`
	ConfirmationID string                 `json:"confirmation_id,omitzero"`
	RunID          string                 `json:"run_id,omitzero"`
	CreatedAt      timestamp              `json:"created_at"`
	FinishedAt     timestamp              `json:"finished_at"`
	NextAttemptAt  timestamp              `json:"next_attempt_at,omitzero"`
	Attempts       int                    `json:"attempts"`
	Phases         []phaseView            `json:"phases"`
	Response       rawjson.Value          `json:"response,omitzero"`
	Error          *fault.Error           `json:"error,omitzero"`
}

type phaseView struct {
	Name       string        `json:"name"`
	Status     string        `json:"status"`
	DurationMs float64       `json:"duration_ms"`
	Attempts   []attemptView `json:"attempts,omitzero"`
}

type attemptView struct {
	StartedAt  timestamp    `json:"started_at"`
	DurationMs float64      `json:"duration_ms"`
	Status     int          `json:"status,omitzero"`
	Error      *fault.Error `json:"error,omitzero"`
}

func milliseconds(micros int64) float64 {
	return float64(max(0, micros)) / float64(time.Millisecond/time.Microsecond)
}

func viewExecution(e *storage.Execution) executionView {
	view := executionView{
		ID: e.ID, RequestID: e.RequestID, State: e.State, App: e.App, Capability: e.Capability, Mode: e.Mode,
		EndUserID: nullable(e.UserID), Background: e.Background, CreatedAt: timestamp(e.CreatedAt),
		Attempts: len(e.Attempts), Response: e.Action.Response, Error: e.Error,
	}
	if e.NeedsApproval() {
		view.ConfirmationID = e.ConfirmationID()
	}
	if e.IsRun() {
		if view.RunID = e.RunID(); e.Run.Final != "" {
			view.Response = runAnswer(e)
		}
	}
	if e.State.Open() {
		view.Attempts, view.NextAttemptAt = e.Action.Begun, timestamp(e.Action.RetryAt)
	} else {
		view.FinishedAt = timestamp(e.FinishedAt())
	}
	var previousEnd int64
	for phase := range storage.Phases {
		view.Phases = append(view.Phases, phaseView{
			Name: phase.String(), Status: phaseStatus(e, phase), DurationMs: milliseconds(e.EndMicros[phase] - previousEnd),
		})
		previousEnd = e.EndMicros[phase]
	}
	view.Phases[storage.Execute].Attempts = views(e.Attempts, viewAttempt)
	return view
}

func viewAttempt(a *storage.Attempt) attemptView {
	return attemptView{timestamp(a.StartedAt), milliseconds(a.DurationMicros), a.Status, a.Error}
}

func phaseStatus(e *storage.Execution, phase storage.Phase) string {
	switch {
	case phase < e.Phase:
		return "ok"
	case e.State.Open():
		return "pending"
	case phase == e.Phase:
		return "failed"
	default:
		return "skipped"
	}
}

// mayTrace lets an assistant follow what it began, even if that has been switched off since.
func (x *exchange) mayTrace(e *storage.Execution) bool {
	return e.Action.Assistant.ID == x.caller.assistantID && e.Action.Input != nil || x.reaches(e.App, e.Capability)
}

func (e *Edge) getExecution(x *exchange) error {
	execution, err := e.Execution(x.path("{id}"))
	if err != nil {
		return err
	}
	if execution == nil || !x.caller.sees(execution.PlatformID, execution.UserID) || !x.mayTrace(execution) {
		return storage.NotFound("execution", x.path("{id}"))
	}
	return x.writeOK(viewExecution(execution))
}

func (e *Edge) listExecutions(x *exchange) error {
	after, limit, err := x.logPage(storage.ExecutionPrefix)
	query := storage.ExecutionQuery{
		PlatformID: cmp.Or(x.caller.platformID, x.query("platform_id")), UserID: cmp.Or(x.caller.userID, x.query("end_user_id")),
		App: cmp.Or(x.query("app_id"), x.query("app")), Capability: x.query("capability"),
		Mode: manifest.Mode(x.query("mode")), State: storage.ExecutionState(cmp.Or(x.query("state"), x.query("status"))),
		Before: after, Limit: limit,
	}
	if err := cmp.Or(err, checkFilter("mode", query.Mode, manifest.Modes), checkFilter("state", query.State, storage.ExecutionStates)); err != nil {
		return err
	}
	found, err := e.Executions(query)
	if err != nil {
		return err
	}
	found.Records = slices.DeleteFunc(found.Records, func(e storage.Execution) bool { return !x.mayTrace(&e) })
	return writeLog(x, found, limit, viewExecution)
}

func checkFilter[Choice ~string](name string, value Choice, choices []Choice) error {
	if value != "" && !slices.Contains(choices, value) {
		return fault.Invalid(name, "%.100q is not one of %v", value, choices)
	}
	return nil
}
