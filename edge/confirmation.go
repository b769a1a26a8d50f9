package edge

import (
	"cmp"
	"slices"

	"github.com/valyala/fasthttp"

	"caprun/actors"
	"caprun/actors/request"
	"caprun/internal/fault"
	"caprun/internal/money"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// confirmationView is what a person is asked to approve. Its input is the stored one, which is what runs.
type confirmationView struct {
	ID          string                 `json:"id"`
	ExecutionID string                 `json:"execution_id"`
	State       storage.ExecutionState `json:"state"`
	EndUserID   string                 `json:"end_user_id"`
	App         string                 `json:"app_id"`
	Capability  string                 `json:"capability"`
	Input       rawjson.Value          `json:"input"`
	Price       money.Micros           `json:"price_usd"`
	DecidedBy   string                 `json:"decided_by,omitzero"`
	CreatedAt   timestamp              `json:"created_at"`
	ExpiresAt   timestamp              `json:"expires_at"`
}

func viewConfirmation(e *storage.Execution) confirmationView {
	return confirmationView{
		ID: e.ConfirmationID(), ExecutionID: e.ID, State: e.State, EndUserID: e.UserID, App: e.App, Capability: e.Capability,
		Input: e.Action.Input, Price: e.Run.Price, DecidedBy: e.Action.DecidedBy, CreatedAt: timestamp(e.CreatedAt), ExpiresAt: timestamp(e.Action.ConfirmBy),
	}
}

type actionStatus struct {
	Status       string            `json:"status"`
	ExecutionID  string            `json:"execution_id"`
	RunID        string            `json:"run_id,omitzero"`
	Confirmation *confirmationView `json:"confirmation,omitzero"`
}

func viewOpenAction(e *storage.Execution) actionStatus {
	status := actionStatus{Status: "pending", ExecutionID: e.ID}
	if e.State == storage.AwaitingConfirmation {
		status.Status, status.Confirmation = "confirmation_required", new(viewConfirmation(e))
	}
	if e.IsRun() {
		status.RunID = e.RunID()
	}
	return status
}

func (x *exchange) writeOpenAction(e *storage.Execution) error {
	x.setHeader(fasthttp.HeaderLocation, "/v1/executions/"+e.ID)
	return x.writeJSON(fasthttp.StatusAccepted, viewOpenAction(e))
}

func (x *exchange) confirmation() (*storage.Execution, error) {
	action, err := x.edge.Store.ActionByConfirmation(x.path("{id}"))
	if err == nil && (action == nil || !x.caller.sees(action.PlatformID, action.UserID)) {
		return nil, storage.NotFound("confirmation", x.path("{id}"))
	}
	if err == nil && !x.mayTrace(action) {
		return nil, fault.New(fault.PermissionDenied, "this confirmation is for something that this key's assistant may not use")
	}
	return action, err
}

func (e *Edge) getConfirmation(x *exchange) error {
	action, err := x.confirmation()
	if err != nil {
		return err
	}
	return x.writeOK(viewConfirmation(action))
}

func (e *Edge) listConfirmations(x *exchange) error {
	platformID, userID := cmp.Or(x.caller.platformID, x.query("platform_id")), cmp.Or(x.caller.userID, x.query("end_user_id"))
	return writeList(x, func(page storage.Page) (storage.Paged[storage.Execution], error) {
		paged, err := e.Store.AwaitingActions(platformID, userID, page)
		paged.Total -= len(paged.Records)
		paged.Records = slices.DeleteFunc(paged.Records, func(e storage.Execution) bool { return !x.mayTrace(&e) })
		paged.Total += len(paged.Records)
		return paged, err
	}, viewConfirmation)
}

func (e *Edge) approve(x *exchange) error {
	result, err := e.decide(x, true)
	if err != nil {
		return err
	}
	return x.writeResult(result)
}

func (e *Edge) deny(x *exchange) error {
	result, err := e.decide(x, false)
	if err != nil {
		return err
	}
	if result.Execution == nil {
		return result.Failure
	}
	return x.writeOK(actionStatus{Status: "denied", ExecutionID: result.Execution.ID})
}

// decide reads no body: nothing sent with an approval can change what runs.
func (e *Edge) decide(x *exchange, approve bool) (*request.Result, error) {
	action, err := x.confirmation()
	if err != nil {
		return nil, err
	}
	decision := actors.Decision{Execution: action, Approve: approve, By: x.caller.keyID, Arrived: x.arrived}
	timeout := writeTimeout // if the app is gone, all there is to wait for is the write that says so
	if service := e.Manifests.Set().Service(action.App); service != nil {
		timeout = service.Limits.Timeout
	}
	decision.Wait = x.wait(timeout)
	result := e.Decide(decision)
	x.keepResult(result, action.App)
	return result, nil
}
