package edge

import (
	"cmp"
	"slices"
	"strconv"

	"caprun/actors/request"
	"caprun/actors/tenant"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/money"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const maxUIDBytes = 200

var runFields = []string{"capability", "input", "max_pay", "confirmed", "idempotency_key", "consumer"}

func (e *Edge) run(x *exchange) error {
	body, failure := x.object(rawjson.AllowRepeats)
	if failure != nil {
		return failure
	}
	result := x.run(body)
	x.writeUsage(result.Usage)
	return x.writeResult(&result)
}

// run is also MCP's, whose arguments are the same object.
func (x *exchange) run(body rawjson.Value) request.Result {
	uid := rawjson.Member(body, "capability")
	if !x.caller.mayInfer {
		return request.Result{Failure: lacksScope(apikey.Inference)}
	}
	if uid.Kind() != '"' || len(uid) == len(`""`) || len(rawjson.Text(uid)) > maxUIDBytes {
		return request.Result{Failure: fault.Invalid("capability", "must be a provider's uid, of 1 to %d characters", maxUIDBytes)}
	}
	item := x.edge.Manifests.Catalog().Item(string(rawjson.Text(uid)))
	if item == nil {
		return request.Result{Failure: x.unknownUID(string(rawjson.Text(uid)))}
	}
	asked := x.request(item.Target)
	asked.Input, asked.Run = emptyObject, &request.RunTerms{Shelf: item.ShelfSlug()}
	asked.IdempotencyKey, asked.Refusal = x.idempotencyKey()
	asked.Refusal = cmp.Or(asked.Refusal, x.readContext(&asked), readFields(body, runFields, "input", func(field string, value rawjson.Value) *fault.Error {
		return x.readRunField(&asked, field, value)
	}))
	result := x.edge.Run(&asked)
	x.keepResult(&result, item.Target.Service.ID)
	return result
}

func (x *exchange) unknownUID(uid string) *fault.Error {
	if platform, err := x.edge.Tenants.Platform(x.caller.platformID); err == nil && !platform.CapabilitiesEnabled {
		return tenant.ErrSwitchedOff
	}
	if x.edge.Manifests.Catalog().Shelf(uid) != nil {
		return fault.New(fault.NotFound, "%q is a shelf; run takes the uid of one of its providers", uid)
	}
	return storage.NotFound("capability to run with the uid", uid)
}

func (x *exchange) readRunField(asked *request.Request, field string, value rawjson.Value) *fault.Error {
	switch field {
	case "capability":
	case "input":
		if asked.Input = value; value.Kind() != '{' {
			return wrongType(field, "an object or null", value)
		}
	case "max_pay":
		var err error
		if asked.Run.MaxPay, err = money.Parse(string(value)); err != nil {
			return fault.Invalid(field, "%v", err)
		} else if asked.Run.MaxPay == 0 {
			return fault.Invalid(field, "must be above 0")
		}
	case "idempotency_key":
		if value.Kind() != '"' || len(value) > maxIdempotencyKeyBytes+len(`""`) {
			return fault.Invalid(field, "must be a string of at most %d bytes", maxIdempotencyKeyBytes)
		}
		asked.IdempotencyKey = cmp.Or(string(rawjson.Text(value)), asked.IdempotencyKey)
	default:
		return x.readExecuteField(asked, field, value)
	}
	return nil
}

// appendRunAnswer writes by hand, since reflection was a tenth of a paid run.
func appendRunAnswer(dst []byte, e *storage.Execution) []byte {
	run := &e.Run
	orNull := func(dst []byte, present bool, appendValue func([]byte) []byte) []byte {
		if !present {
			return append(dst, "null"...)
		}
		return appendValue(dst)
	}
	dst = orNull(append(dst, `{"capability":`...), run.Shelf != "", func(dst []byte) []byte { return rawjson.AppendString(dst, run.Shelf) })
	dst = strconv.AppendBool(append(dst, `,"ok":`...), run.OK)
	dst = rawjson.AppendString(append(dst, `,"final_state":`...), run.Final)
	dst = orNull(append(dst, `,"status":`...), run.Status != 0, func(dst []byte) []byte { return strconv.AppendInt(dst, int64(run.Status), 10) })
	dst = run.Cost.Append(append(dst, `,"cost_usd":`...))
	dst = strconv.AppendBool(append(dst, `,"charged_end_user":`...), run.ChargedUser)
	dst = rawjson.AppendString(append(dst, `,"run_id":`...), e.RunID())
	dst = orNull(append(dst, `,"result":`...), e.Action.Response != nil, func(dst []byte) []byte { return append(dst, e.Action.Response...) })
	if e.Error != nil {
		dst = append(append(dst, `,"error":`...), rawjson.MustMarshal(e.Error)...)
	}
	return append(dst, '}')
}

func runAnswer(e *storage.Execution) rawjson.Value {
	return appendRunAnswer(make([]byte, 0, 256+len(e.Action.Response)), e)
}

// runView is a run on the audit trail. It has no final state while it is open.
type runView struct {
	RunID       string                 `json:"run_id"`
	ExecutionID string                 `json:"execution_id"`
	State       storage.ExecutionState `json:"state,omitzero"`
	PlatformID  string                 `json:"platform_id"`
	EndUserID   string                 `json:"end_user_id"`
	UID         string                 `json:"uid"`
	Shelf       *string                `json:"capability"`
	App         string                 `json:"app_id"`
	Name        string                 `json:"name"`
	Final       *string                `json:"final_state"`
	OK          bool                   `json:"ok"`
	Status      *int                   `json:"status"`
	Price       money.Micros           `json:"price_usd"`
	Cost        money.Micros           `json:"cost_usd"`
	ChargedUser bool                   `json:"charged_end_user"`
	CreatedAt   timestamp              `json:"created_at"`
	FinishedAt  timestamp              `json:"finished_at"`
	Result      rawjson.Value          `json:"result,omitzero"`
	Error       *fault.Error           `json:"error,omitzero"`
}

func viewRun(e *storage.Entry) runView {
	view := runView{
		RunID: ids.UUID(e.ID), ExecutionID: storage.ExecutionPrefix + e.ID, PlatformID: e.PlatformID, EndUserID: e.UserID,
		UID: e.Run.UID, Shelf: nullable(e.Run.Shelf), App: e.App, Name: e.Capability, Final: nullable(string(e.Run.Final)), OK: e.Run.OK,
		Price: e.Run.Price, Cost: e.Run.Cost, ChargedUser: e.Run.ChargedUser, CreatedAt: timestamp(ids.Time(e.ID)), FinishedAt: timestamp(e.At),
	}
	if e.Run.Status != 0 {
		view.Status = &e.Run.Status
	}
	return view
}

func viewOpenRun(e *storage.Execution) runView {
	view := viewRun(&storage.Entry{ID: ids.Suffix(e.ID), PlatformID: e.PlatformID, UserID: e.UserID, App: e.App, Capability: e.Capability, Run: e.Run})
	view.State = e.State
	return view
}

// getRun has the result too, for as long as the execution is kept.
func (e *Edge) getRun(x *exchange) error {
	id := ids.FromUUID(x.path("{id}"))
	execution, err := e.Store.Execution(storage.ExecutionPrefix + id)
	entry, entryErr := e.Store.Entry(x.caller.platformID, id)
	var view runView
	switch err = cmp.Or(err, entryErr); {
	case err != nil:
		return err
	case entry != nil && entry.Kind == storage.RunEntry:
		if view = viewRun(entry); execution != nil {
			view.State, view.Result, view.Error = execution.State, execution.Action.Response, execution.Error
		}
	case execution != nil && execution.IsRun():
		view = viewOpenRun(execution)
	}
	if view.RunID == "" || !x.caller.sees(view.PlatformID, view.EndUserID) || !x.reaches(view.App, view.Name) {
		return storage.NotFound("run", x.path("{id}"))
	}
	return x.writeOK(view)
}

func (e *Edge) listRuns(x *exchange) error {
	after, limit, err := x.logPage("")
	query := storage.EntryQuery{
		PlatformID: cmp.Or(x.caller.platformID, x.query("platform_id")), UserID: cmp.Or(x.caller.userID, x.query("end_user_id")),
		Runs: true, Final: storage.FinalState(x.query("final_state")), UID: x.query("uid"), Before: ids.FromUUID(after), Limit: limit,
	}
	if after != "" && query.Before == "" {
		err = fault.Invalid("after", "must be a run_id")
	}
	if err = cmp.Or(err, checkFilter("final_state", query.Final, storage.FinalStates)); err != nil {
		return err
	}
	log, err := e.Store.Entries(query)
	if err != nil {
		return err
	}
	if log.Next != "" {
		log.Next = ids.UUID(log.Next)
	}
	log.Records = slices.DeleteFunc(log.Records, func(e storage.Entry) bool { return !x.reaches(e.App, e.Capability) })
	return writeLog(x, log, limit, viewRun)
}

func (e *Edge) listHolds(x *exchange) error {
	platformID, err := x.platformID()
	if err != nil {
		return err
	}
	return writeList(x, func(page storage.Page) (storage.Paged[storage.Execution], error) {
		return e.Store.HoldingRuns(platformID, page)
	}, viewOpenRun)
}
