package tools

import (
	"caprun/edge/exchange"
	"caprun/edge/input"
	"caprun/edge/mcp"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/rawjson"
)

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

var emptyObject = rawjson.Value("{}")

// tool gives an answer as JSON, and says whether an agent should take it as a failure.
type tool func(x *exchange.Exchange, arguments rawjson.Value) (answer rawjson.Value, failed bool, err error)

// answer makes one call. A refusal is given as a result, with advice, so that the agent gets to read it.
func (use tool) answer(x *exchange.Exchange, call mcp.Call) mcp.Result {
	if call.InBatch { // a provider may take two requests with one id for a repeat
		defer func(batchID string) { x.ID = batchID }(x.ID)
		x.ID = ids.Random("req_")
	}
	answer, failed, err := use.guarded(x, call.Arguments)
	if err == nil {
		return mcp.Result{Answer: answer, Failed: failed}
	}
	failure := x.Explain(err)
	return mcp.Result{Failed: true, Answer: rawjson.MustMarshal(struct {
		fault.Envelope
		Advice string `json:"advice,omitzero"`
	}{fault.Envelope{Status: "error", Error: failure}, advice[failure.Code]})}
}

// guarded turns a panic into an error.
func (use tool) guarded(x *exchange.Exchange, arguments rawjson.Value) (answer rawjson.Value, failed bool, err error) {
	defer x.Recover(&err)
	if rawjson.Absent(arguments) {
		arguments = emptyObject
	}
	if arguments.Kind() != '{' {
		return nil, true, input.WrongType("arguments", "an object", arguments)
	}
	return use(x, arguments)
}
