package edge

import (
	"caprun/actors/request"
	"caprun/actors/tenant"
	"caprun/edge/openapi"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/registry"
	"caprun/storage"
)

const (
	capabilityPattern = "/v1/apps/{app}/capabilities/{name}"
	platformPattern   = "/v1/platforms/{pid}"
	eventStream       = "text/event-stream"
	plainText         = "text/plain"
)

var (
	positive = &openapi.Schema{Type: "integer", Minimum: new(1.0)}

	limitParam    = openapi.Query("limit", positive, "More than 100 counts as 100.")
	listParams    = []openapi.Parameter{openapi.Query("page", positive, ""), limitParam}
	logParams     = []openapi.Parameter{openapi.Query("after", openapi.Text(), `The "next" of the page before.`), limitParam}
	userParam     = openapi.Query("end_user_id", openapi.Text(), "Only this user's.")
	platformParam = openapi.Query("platform_id", openapi.Text(), "Names the platform when the admin token is used.")

	contextParams = []openapi.Parameter{
		openapi.Header("Accept-Language", openapi.Text(), "The provider's locale."),
		openapi.Header("X-Timezone", openapi.Text(), "The provider's IANA time zone."),
	}
	resumeParam      = openapi.Header("Last-Event-ID", openapi.Text(), "Resumes after this event.")
	waitParam        = openapi.Header("Prefer", openapi.Text(), "wait=SECONDS: how long to wait for retries.")
	idempotencyParam = openapi.Header("Idempotency-Key", openapi.Text(), "Makes a repeated request take effect once. Up to 255 bytes.")

	replayedHeader  = openapi.Header("Idempotent-Replayed", openapi.Text(), "true if this is the answer to an earlier request.")
	executionHeader = openapi.Header("X-Execution-Id", openapi.Text(), "")
	cacheHeaders    = []openapi.Parameter{
		openapi.Header("X-Cache", openapi.Enum(request.Hit, request.Miss, request.Stale), "Of a state capability."),
		openapi.Header("Age", &openapi.Schema{Type: "integer"}, "Of a state capability, in seconds."),
		openapi.Header("ETag", openapi.Text(), "Of a state capability."),
	}
)

func usageHeaders(d *openapi.Document) []openapi.Parameter {
	return []openapi.Parameter{
		openapi.Header("X-RateLimit-Limit", d.Of(0), "Requests in any 60 seconds."),
		openapi.Header("X-RateLimit-Remaining", d.Of(0), ""),
		openapi.Header("X-RateLimit-Reset", d.Of(0), "The Unix second by which the remainder next grows."),
	}
}

// describeOperations has one operation for each line of routeTable.
func describeOperations(d *openapi.Document) {
	describeCapabilities(d)
	describeExecutions(d)
	describeCatalog(d)
	describeStreams(d)
	describeInstalls(d)
	describeTenants(d)
	describeMoney(d)
	describeAssistants(d)
	describeProviders(d)
	describeOperator(d)
}

func describeCapabilities(d *openapi.Document) {
	const cursor = capabilityPattern + "/cursors/{consumer}"
	d.Section("Capabilities", "Apps, and calls to their state, history and action capabilities.")
	d.Add("GET /v1/apps", "listApps", "List the apps, with their capabilities").With(listParams...).Gives(200, listBody[appView]{})
	d.Add("GET /v1/apps/{app}", "getApp", "Get an app").Gives(200, appView{})
	d.Add("POST "+capabilityPattern+"/execute", "execute", "Execute a capability").
		Note("200 is the provider's answer, unchanged. 202 is an action that waits for approval or is still being tried.").
		With(contextParams...).With(waitParam, idempotencyParam, openapi.Header("If-None-Match", openapi.Text(), "The ETag of a state.")).
		Takes(executeRequest{}).Gives(200, providerAnswer{}).Gives(304, nil).Sets(cacheHeaders...).
		Gives(202, actionStatus{}).Sets(executionHeader, replayedHeader).Sets(usageHeaders(d)...)
	d.Add("GET "+cursor, "getCursor", "Get a consumer's place in a history").Gives(200, cursorView{})
	d.Add("PUT "+cursor, "putCursor", "Move a consumer's place").Takes(cursorRequest{}).Gives(200, cursorView{})
	d.Add("DELETE "+cursor, "deleteCursor", "Forget a consumer's place").Gives(204, nil)
}

func describeExecutions(d *openapi.Document) {
	d.Section("Executions", "Approvals, and the trace of each request.")
	d.Add("GET /v1/confirmations", "listConfirmations", "List what waits for approval").
		With(listParams...).With(userParam, platformParam).Gives(200, listBody[confirmationView]{})
	d.Add("GET /v1/confirmations/{id}", "getConfirmation", "Get a confirmation").Gives(200, confirmationView{})
	d.Add("POST /v1/confirmations/{id}/approve", "approveConfirmation", "Approve an action or a run").
		Note("It answers as the request that asked for approval would have.").With(waitParam).
		Gives(200, d.AnyOf(runResult{}, providerAnswer{})).Gives(202, actionStatus{}).Sets(executionHeader, replayedHeader)
	d.Add("POST /v1/confirmations/{id}/deny", "denyConfirmation", "Deny an action or a run").Gives(200, actionStatus{})
	d.Add("GET /v1/executions", "listExecutions", "List executions, newest first").With(logParams...).With(
		openapi.Query("state", d.Of(storage.Pending), ""), openapi.Query("mode", d.Of(manifest.State), ""),
		openapi.Query("app_id", openapi.Text(), ""), openapi.Query("capability", openapi.Text(), ""), userParam, platformParam,
	).Gives(200, logBody[executionView]{})
	d.Add("GET /v1/executions/{id}", "getExecution", "Get an execution").Gives(200, executionView{})
}

func describeCatalog(d *openapi.Document) {
	d.Section("Catalog", "Shelves, the providers on them, and paid runs.")
	d.Add("GET /v1/capabilities", "listShelves", "List the shelves").With(openapi.Query("domain", openapi.Text(), "")).Gives(200, shelfList{})
	d.Add("GET /v1/capabilities/{slug}", "getShelf", "List a shelf's providers").With(
		openapi.Query("sort", openapi.Enum("cost", "rating"), ""), openapi.Query("max_cost", d.Of(money.Micros(0)), ""),
		openapi.Query("min_rating", d.Of(0.0), "From 0 to 5."), openapi.Query("verified_only", d.Of(true), "Only the healthy."), limitParam,
	).Gives(200, shelfView{})
	d.Add("POST /v1/capabilities/search", "searchCapabilities", "Search the providers").Takes(searchQuery{}).Gives(200, searchResults{})
	d.Add("POST /v1/capabilities/run", "runCapability", "Run a provider against the user's budget").
		Note("A run that the provider failed is 200 too, with ok false. 402 is a refusal by the policy, the budget or the wallet.").
		With(contextParams...).With(waitParam, idempotencyParam).Takes(runRequest{}).
		Gives(200, runResult{}).Gives(202, actionStatus{}).Sets(executionHeader, replayedHeader).Sets(usageHeaders(d)...)
	d.Add("GET /v1/runs", "listRuns", "List finished runs, newest first").With(logParams...).
		With(openapi.Query("final_state", d.Of(storage.Billed), ""), openapi.Query("uid", openapi.Text(), ""), userParam, platformParam).
		Gives(200, logBody[runView]{})
	d.Add("GET /v1/runs/{id}", "getRun", "Get a run, with its result").Gives(200, runView{})

	message := d.Define("McpMessage", d.AnyOf(anyObject{}, []anyObject{}))
	mcp := d.Add("POST /mcp", "sendMcpMessage", "Use the catalog over the Model Context Protocol").
		Note("Stateless Streamable HTTP. The body is a JSON-RPC message, or a batch of them.").Takes(message).Gives(200, message).Gives(202, nil)
	for _, status := range []int{400, 404} { // the protocol has failures of its own
		mcp.Gives(status, d.AnyOf(fault.Envelope{}, message)).Gives(status, "", plainText)
	}
}

func describeStreams(d *openapi.Document) {
	list := openapi.ListOf(openapi.Text())
	d.Section("Streams", "Server-Sent Events, and the user's feed.")
	d.Add("GET "+capabilityPattern+"/stream", "streamCapability", "Follow a realtime or state capability").
		Note("A realtime capability's provider gets the rest of the query. caprun's own events are gap and close.").
		With(openapi.Query("params", openapi.Text(), "A state capability's params, as JSON.")).With(contextParams...).With(resumeParam).
		Gives(200, "", eventStream).Sets(usageHeaders(d)...)
	d.Add("GET /v1/events", "readFeed", "Follow the user's feed, or read a page of it").
		Note("With Accept: application/json the answer is a page. Otherwise it is a stream, in which each event's data is a FeedEvent.").
		With(openapi.Query("after", openapi.Text(), "An event's id, or 0 for the oldest kept."), limitParam, resumeParam).
		With(openapi.Query("type", list, ""), openapi.Query("placement", list, "")).Gives(200, feedPage{}).Gives(200, "", eventStream)
	d.Add("GET /v1/surfaces/{placement}", "getSurface", "Get the snapshots and events of a placement").With(limitParam).Gives(200, surfaceView{})
	d.Add("POST /v1/stream-tokens", "createStreamToken", "Get a token for a browser's EventSource").Gives(200, streamTokenView{})
}

func describeInstalls(d *openapi.Document) {
	d.Section("Installs", "A user's settings and credentials for each app.")
	d.Add("GET /v1/installs", "listInstalls", "List the user's installs").With(listParams...).Gives(200, listBody[installView]{})
	d.Add("GET /v1/installs/{app}", "getInstall", "Get an install").Gives(200, installView{})
	d.Add("PUT /v1/installs/{app}", "putInstall", "Install an app, or change an install").Note("What is left out stays as it is.").
		Takes(installRequest{}).Gives(200, installView{})
	d.Add("DELETE /v1/installs/{app}", "deleteInstall", "Uninstall an app").Gives(204, nil)
	d.Add("POST /v1/installs/{app}/authorize", "beginAuthorization", "Get the URL at which the user authorizes an app").Gives(200, authorizationView{})
	d.Add("GET "+callbackPath, "completeAuthorization", "End an OAuth flow").Note("The provider sends the user's browser here.").
		With(openapi.Query("state", openapi.Text(), ""), openapi.Query("code", openapi.Text(), ""), openapi.Query("error", openapi.Text(), "")).
		With(openapi.Query("iss", openapi.Text(), "Must equal the app's oauth.issuer, if it has one.")).Gives(200, authorizedView{})
}

func describeTenants(d *openapi.Document) {
	const users, keys = platformPattern + "/end-users", platformPattern + "/api-keys"
	d.Section("Tenants", "A platform's end users, keys and webhooks.")
	d.Add("GET /v1/me", "getMe", "Say what the caller's key is").Gives(200, meView{})
	d.Add("GET "+platformPattern, "getPlatform", "Get the platform").Gives(200, platformView{})
	d.Add("POST "+users, "createEndUser", "Add an end user, with an inference key").Note("A repeat gives 200, the same user and a new key.").
		Takes(endUserRequest{}).Gives(201, endUserView{}).Gives(200, endUserView{})
	d.Add("GET "+users, "listEndUsers", "List the end users").With(listParams...).Gives(200, listBody[endUserView]{})
	d.Add("GET "+users+"/{id}", "getEndUser", "Get an end user").Gives(200, endUserView{})
	d.Add("DELETE "+users+"/{id}", "deleteEndUser", "Delete an end user").Gives(204, nil)
	d.Add("POST "+keys, "createKey", "Make a key").Note("Without a user it is a platform key. Only this answer has raw_key.").
		Takes(keyRequest{}).Gives(201, keyView{})
	d.Add("GET "+keys, "listKeys", "List keys").With(listParams...).With(userParam).Gives(200, listBody[keyView]{})
	d.Add("GET "+keys+"/{id}", "getKey", "Get a key").Gives(200, keyView{})
	d.Add("DELETE "+keys+"/{id}", "revokeKey", "Revoke a key").Gives(204, nil)
	describeWebhooks(d, platformPattern+"/webhooks", "Platform")
}

func describeWebhooks(d *openapi.Document, base, owner string) {
	d.Add("POST "+base, "create"+owner+"Webhook", "Add a webhook endpoint").Note("Only this answer has the secret.").
		Takes(webhookRequest{}).Gives(201, webhookView{})
	d.Add("GET "+base, "list"+owner+"Webhooks", "List the webhook endpoints").With(listParams...).Gives(200, listBody[webhookView]{})
	d.Add("GET "+base+"/{id}", "get"+owner+"Webhook", "Get a webhook endpoint").Gives(200, webhookView{})
	d.Add("DELETE "+base+"/{id}", "delete"+owner+"Webhook", "Delete a webhook endpoint").Gives(204, nil)
	d.Add("GET "+base+"/{id}/deliveries", "list"+owner+"Deliveries", "List an endpoint's deliveries").
		With(logParams...).With(openapi.Query("state", openapi.Enum(deliveryStates...), "")).Gives(200, logBody[deliveryView]{})
	d.Add("POST "+base+"/{id}/deliveries/{delivery}/replay", "replay"+owner+"Delivery", "Send a message again").Gives(202, deliveryView{})
}

func describeMoney(d *openapi.Document) {
	const wallet, budget = platformPattern + "/wallet", platformPattern + "/end-users/{id}/budget"
	d.Section("Money", "A platform's policy and wallet, and its users' budgets.")
	d.Add("GET "+platformPattern+"/policy", "getPolicy", "Get the policy").Gives(200, policyView{})
	d.Add("PUT "+platformPattern+"/policy", "putPolicy", "Replace the policy").Takes(policyView{}).Gives(200, policyView{})
	d.Add("GET "+wallet, "getWallet", "Get the wallet").Gives(200, walletView{})
	d.Add("POST "+wallet+"/topup", "topUpWallet", "Fund the wallet").
		With(idempotencyParam).Takes(topUpRequest{}).Gives(200, walletView{}).Sets(replayedHeader)
	d.Add("GET "+wallet+"/transactions", "listWalletTransactions", "List the wallet's ledger").With(logParams...).Gives(200, logBody[transactionView]{})
	d.Add("GET "+wallet+"/holds", "listHolds", "List the runs that hold money").With(listParams...).Gives(200, listBody[runView]{})
	d.Add("GET "+budget, "getBudget", "Get a user's budget").Gives(200, tenant.BudgetView{})
	d.Add("POST "+budget, "setBudget", "Give a user a budget").Note("max_usd is required. 200 means that there was a budget already.").
		Takes(budgetRequest{}).Gives(201, tenant.BudgetView{}).Gives(200, tenant.BudgetView{})
	d.Add("PATCH "+budget, "updateBudget", "Change a user's budget").Takes(budgetRequest{}).Gives(200, tenant.BudgetView{})
	d.Add("POST "+budget+"/topup", "topUpBudget", "Raise a user's budget").
		With(idempotencyParam).Takes(topUpRequest{}).Gives(200, tenant.BudgetView{}).Sets(replayedHeader)
	d.Add("GET "+budget+"/transactions", "listBudgetTransactions", "List a budget's ledger").With(logParams...).Gives(200, logBody[transactionView]{})
	d.Add("GET /v1/me/budget", "getOwnBudget", "Get the caller's own budget").Gives(200, tenant.BudgetView{})
}

func describeAssistants(d *openapi.Document) {
	const assistant = "/api/assistants/{id}"
	d.Section("Assistants", "What each assistant may use. These routes have an envelope of their own.")
	d.Add("POST /api/assistants", "createAssistant", "Add an assistant").With(platformParam).Takes(assistantRequest{}).Gives(201, assistantAnswer{})
	d.Add("GET /api/assistants", "listAssistants", "List the assistants").With(listParams...).With(platformParam).Gives(200, assistantList{})
	d.Add("GET "+assistant, "getAssistant", "Get an assistant").Gives(200, assistantAnswer{})
	d.Add("DELETE "+assistant, "deleteAssistant", "Delete an assistant").Gives(200, assistantAnswer{})
	d.Add("GET "+assistant+"/capabilities", "getSelection", "Get the entries that an assistant has").Gives(200, selectionView{})
	d.Add("PATCH "+assistant+"/capabilities", "setSelection", "Replace an assistant's entries").Takes(selectionRequest{}).Gives(200, assistantAnswer{})
	d.Add("GET "+assistant+"/available-capabilities", "getAvailableEntries", "List the entries that an assistant could have").Gives(200, availableView{})
	d.Add("GET "+registryPath, "getRegistry", "List the registry").
		With(openapi.Query("assistantType", openapi.Enum(registry.Types...), ""), openapi.Query("category", openapi.Text(), "")).Gives(200, registryView{})
}

func describeProviders(d *openapi.Document) {
	signature := openapi.Header("X-Signature-256", openapi.Text(), "sha256= and the hex HMAC-SHA256 of the body, keyed with webhookSecret.")
	signature.Required = true
	d.Section("Providers", "What an app itself calls.")
	d.Add("POST /v1/providers/auth/token", "createAppToken", "Sign an app in").Note("The id and secret may come as Basic authentication instead.").
		Takes(tokenRequest{}, openapi.JSON, "application/x-www-form-urlencoded").Gives(200, appTokenView{})
	d.Add("POST /v1/providers/runtime/webhook", "pushEvent", "Push an event to a user's feed").
		Note("The same bytes again give the same answer and no second event.").
		With(signature).Takes(pushBody{}).Gives(200, pushReceipt{}).Sets(usageHeaders(d)...)
	describeWebhooks(d, "/v1/providers/webhooks", "App")
}

func describeOperator(d *openapi.Document) {
	const platforms = "/v1/admin/platforms"
	d.Section("Operator", "Manifests, platforms and the server itself.")
	apply := d.Add("POST "+applyPath, "applyManifest", "Apply a manifest").Note("A refusal lists every problem in error.details.problems.").
		With(openapi.Query("dry_run", d.Of(true), "Only checks it.")).Takes(anyObject{}).Gives(200, Applied{})
	apply.Body.Content["application/yaml"] = apply.Body.Content[openapi.JSON]
	d.Add("DELETE /v1/admin/apps/{app}", "deleteApp", "Delete an app").Gives(204, nil)
	d.Add("GET /v1/admin/apps/{app}/earnings", "getEarnings", "Get what an app has earned").Gives(200, earningsView{})
	d.Add("POST "+platforms, "createPlatform", "Add a platform, with its first key").Takes(platformRequest{}).Gives(201, platformView{})
	d.Add("GET "+platforms, "listPlatforms", "List the platforms").With(listParams...).Gives(200, listBody[platformView]{})
	d.Add("GET "+platforms+"/{pid}", "getAnyPlatform", "Get a platform").Gives(200, platformView{})
	d.Add("PATCH "+platforms+"/{pid}", "updatePlatform", "Change a platform").Takes(platformChange{}).Gives(200, platformView{})
	d.Add("DELETE "+platforms+"/{pid}", "deletePlatform", "Delete a platform").Gives(204, nil)
	d.Add("GET "+BackupPath, "getBackup", "Download an archive of the data directory").
		Gives(200, &openapi.Schema{Type: "string", Format: "binary"}, "application/zstd")
	d.Add("GET /openapi.json", "getOpenAPI", "Get this description").Gives(200, anyObject{})
	d.Add("GET /healthz", "getHealth", "Check that the server is up").Gives(200, healthView{})
	d.Add("GET /readyz", "getReadiness", "Check that the server is not shutting down").Gives(200, healthView{})
	d.Add("GET /metrics", "getMetrics", "Get metrics for Prometheus").Gives(200, "", plainText)
}
