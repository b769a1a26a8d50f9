package edge

import (
	"cmp"

	"caprun/edge/mcp"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const defaultToolProviders = 12

// advice tells an agent what it can do about a refusal.
var advice = map[fault.Code]string{
	fault.PolicyDenied:    "Choose a provider whose policy_state is in_policy, and whose price is within max_pay.",
	fault.NoBudget:        "Use a free provider, or ask the user to have a budget set.",
	fault.BudgetExhausted: "Use a cheaper or a free provider, or ask the user to have the budget raised.",
	fault.WalletEmpty:     "Use a free provider, or tell the user that the platform's wallet needs funds.",
	fault.NotFound:        "Find a slug with list_capabilities, or a uid with capability_search.",
	fault.InvalidParams:   "Correct the arguments; a provider's input_schema says what its input takes.",
	fault.RateLimited:     "Wait for retryAfter seconds, then call again.",
	fault.ReauthRequired:  "Ask the user to connect this app again.",
}

// tool gives an answer as JSON, and says whether an agent should take it as a failure.
type tool func(x *exchange, arguments rawjson.Value) (answer rawjson.Value, failed bool, err error)

func tools() (all []mcp.Tool[*exchange]) {
	add := func(name, description, properties, required string, readOnly bool, use tool) {
		all = append(all, mcp.Tool[*exchange]{
			Name: name, Description: description, ReadOnly: readOnly, Use: use.answer,
			InputSchema: rawjson.Value(`{"type":"object","properties":{` + properties + `},"required":[` + required + `]}`),
		})
	}
	add("list_capabilities", "List the categories of things that can be done, with how many providers each has and its lowest price in US dollars.",
		`"domain":{"type":"string","description":"Only categories of this domain."}`, ``, true,
		browsingTool(func(b browser, query struct {
			Domain string `json:"domain"`
		}) (shelfList, error) {
			return b.listShelves(query.Domain), nil
		}))
	add("list_providers", "List the providers of one category, with their uids, prices, ratings and input schemas.",
		`"capability":{"type":"string","description":"A slug from list_capabilities."},
		"sort":{"type":"string","enum":["cost","rating"],"default":"cost"},
		"max_cost":{"type":"number","minimum":0,"description":"Highest minimum price, in US dollars."},
		"min_rating":{"type":"number","minimum":0,"maximum":5},
		"verified_only":{"type":"boolean","description":"Only providers known to be healthy."},
		"limit":{"type":"integer","minimum":1,"default":12}`, `"capability"`, true,
		browsingTool(func(b browser, query providerQuery) (shelfView, error) {
			return b.listProviders(query, defaultToolProviders)
		}))
	add("capability_search", "Find providers for a task described in plain words, best first.",
		`"query":{"type":"string"},"limit":{"type":"integer","minimum":1,"default":10}`, `"query"`, true, browsingTool(browser.search))
	add("capability_run", "Run one provider. This may spend the user's budget, or need the user's approval first.",
		`"capability":{"type":"string","description":"The provider's uid."},
		"input":{"type":"object","description":"As the provider's input_schema describes."},
		"max_pay":{"type":"number","exclusiveMinimum":0,"description":"Refuse the run if it could cost more US dollars than this."},
		"idempotency_key":{"type":"string","description":"Any unique text. Calling again with it and the same input gives the same run, charged once."}`,
		`"capability"`, false, runTool)
	return all
}

func browsingTool[Query, View any](answer func(browser, Query) (View, error)) tool {
	return func(x *exchange, arguments rawjson.Value) (rawjson.Value, bool, error) {
		if _, problem := rawjson.Parse(arguments, rawjson.Strict); problem != nil { // as for the body of a search
			return nil, true, fault.Invalid(problem.Path, "%s", problem.Reason)
		}
		var query Query
		b, err := x.edge.browse(&x.caller)
		if err = cmp.Or(err, decodeObject(arguments, &query)); err != nil {
			return nil, true, err
		}
		view, err := answer(b, query)
		return rawjson.MustMarshal(view), false, err
	}
}

func runTool(x *exchange, arguments rawjson.Value) (rawjson.Value, bool, error) {
	result := x.run(arguments)
	if result.Failure != nil {
		return nil, true, result.Failure
	}
	if run := result.Execution; !run.State.Open() {
		return rawjson.MendUTF8(runAnswer(run)), !run.Run.OK, nil
	}
	waiting := struct {
		actionStatus
		Advice string `json:"advice"`
	}{viewOpenAction(result.Execution), "It is still running."}
	if result.Execution.State == storage.AwaitingConfirmation {
		waiting.Advice = "Nothing has run yet. Ask the user to approve it in their own app; you cannot."
	}
	if result.Execution.Action.KeyHash != "" {
		waiting.Advice += " Then call again with the same idempotency_key and input to get the result."
	} else {
		waiting.Advice += " Do not call again: with no idempotency_key, that would be a second run."
	}
	return rawjson.MustMarshal(waiting), false, nil
}

func (use tool) answer(x *exchange, call mcp.Call) mcp.Result {
	if call.InBatch { // a provider may take two requests with one id for a repeat
		defer func(batchID string) { x.requestID = batchID }(x.requestID)
		x.requestID = ids.Random("req_")
	}
	answer, failed, err := use.guarded(x, call.Arguments)
	if err == nil {
		return mcp.Result{Answer: answer, Failed: failed}
	}
	failure := x.explain(err)
	return mcp.Result{Failed: true, Answer: rawjson.MustMarshal(struct {
		fault.Envelope
		Advice string `json:"advice,omitzero"`
	}{fault.Envelope{Status: "error", Error: failure}, advice[failure.Code]})}
}

// guarded turns a panic into an error.
func (use tool) guarded(x *exchange, arguments rawjson.Value) (answer rawjson.Value, failed bool, err error) {
	defer x.edge.contain(&err)
	if rawjson.Absent(arguments) {
		arguments = emptyObject
	}
	if arguments.Kind() != '{' {
		return nil, true, wrongType("arguments", "an object", arguments)
	}
	return use(x, arguments)
}
