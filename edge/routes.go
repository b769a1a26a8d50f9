package edge

import "slices"

const applyPath = "/v1/admin/apply"

// routeTable is the whole API. Routes are tried in order, so the busiest comes first.
func (e *Edge) routeTable() []*route {
	const (
		capability = "/v1/apps/{app}/capabilities/{name}"
		platform   = "/v1/platforms/{pid}"
		budget     = platform + "/end-users/{id}/budget"
	)
	routes := []*route{
		e.route("POST "+capability+"/execute", anyUser, e.execute).rateLimited(),
		e.route("POST /v1/capabilities/run", anyUser, e.run),
		e.route("POST /v1/providers/runtime/webhook", app, e.acceptPush),
		e.route("GET "+capability+"/stream", anyUser, e.subscribe).rateLimited().streaming(),
		e.route("GET "+capability+"/cursors/{consumer}", inference, e.getCursor),
		e.route("PUT "+capability+"/cursors/{consumer}", inference, e.putCursor),
		e.route("DELETE "+capability+"/cursors/{consumer}", inference, e.deleteCursor),
		e.route("GET /v1/apps", anyKey, e.listApps),
		e.route("GET /v1/apps/{app}", anyKey, e.getApp),

		e.route("POST /v1/capabilities/search", inference, browsing(e, browser.serveSearch)),
		e.route("GET /v1/capabilities", anyKey, browsing(e, browser.serveShelves)),
		e.route("GET /v1/capabilities/{slug}", anyKey, browsing(e, browser.serveProviders)),
		e.route("GET /v1/runs", anyKey, e.listRuns),
		e.route("GET /v1/runs/{id}", anyKey, e.getRun).readingBodies(),
		e.route("GET /v1/me/budget", anyUser, e.getBudget),
		e.route("POST /mcp", inference, e.serveMCP()),

		e.route("POST /v1/confirmations/{id}/approve", confirmer, e.approve),
		e.route("POST /v1/confirmations/{id}/deny", confirmer, e.deny),
		e.route("GET /v1/confirmations", anyKey, e.listConfirmations).readingBodies(),
		e.route("GET /v1/confirmations/{id}", anyKey, e.getConfirmation).readingBodies(),
		e.route("GET /v1/executions", anyKey, e.listExecutions).readingBodies(),
		e.route("GET /v1/executions/{id}", anyKey, e.getExecution).readingBodies(),

		e.route("GET /v1/events", anyUser, e.readFeed).streaming(),
		e.route("GET /v1/surfaces/{placement}", anyUser, e.readSurface).readingBodies(),
		e.route("POST /v1/stream-tokens", anyUser, e.createStreamToken),
		e.route("POST /v1/providers/auth/token", open, e.createAppToken),

		e.route("GET /v1/installs", anyUser, e.listInstalls),
		e.route("GET /v1/installs/{app}", anyUser, e.getInstall),
		e.route("PUT /v1/installs/{app}", anyUser, e.putInstall),
		e.route("DELETE /v1/installs/{app}", anyUser, e.deleteInstall),
		e.route("POST /v1/installs/{app}/authorize", anyUser, e.beginAuthorization),
		e.route("GET "+callbackPath, open, e.completeAuthorization),

		e.route("GET "+platform, platformOwner, e.getPlatform),
		e.route("POST "+platform+"/end-users", platformOwner, e.createEndUser),
		e.route("GET "+platform+"/end-users", platformOwner, e.listEndUsers),
		e.route("GET "+platform+"/end-users/{id}", platformOwner, e.getEndUser),
		e.route("DELETE "+platform+"/end-users/{id}", platformOwner, e.deleteEndUser),
		e.route("POST "+platform+"/api-keys", platformOwner, e.createKey),
		e.route("GET "+platform+"/api-keys", platformOwner, e.listKeys),
		e.route("GET "+platform+"/api-keys/{id}", platformOwner, e.getKey),
		e.route("DELETE "+platform+"/api-keys/{id}", platformOwner, e.revokeKey),
		e.route("GET "+platform+"/policy", platformOwner, e.getPolicy),
		e.route("PUT "+platform+"/policy", platformOwner, e.putPolicy),
		e.route("GET "+platform+"/wallet", platformOwner, e.getWallet),
		e.route("POST "+platform+"/wallet/topup", admin, e.topUpWallet),
		e.route("GET "+platform+"/wallet/transactions", platformOwner, e.listTransactions),
		e.route("GET "+platform+"/wallet/holds", platformOwner, e.listHolds),
		e.route("GET "+budget, platformOwner, e.getBudget),
		e.route("POST "+budget, platformOwner, e.setBudget),
		e.route("PATCH "+budget, platformOwner, e.setBudget),
		e.route("POST "+budget+"/topup", platformOwner, e.topUpBudget),
		e.route("GET "+budget+"/transactions", platformOwner, e.listTransactions),

		e.route("GET /v1/admin/apps/{app}/earnings", admin, e.getEarnings),
		e.route("GET "+BackupPath, admin, e.backUp),
		e.route("POST "+applyPath, admin, e.applyManifest),
		e.route("DELETE /v1/admin/apps/{app}", admin, e.deleteApp),
		e.route("POST /v1/admin/platforms", admin, e.createPlatform),
		e.route("GET /v1/admin/platforms", admin, e.listPlatforms),
		e.route("GET /v1/admin/platforms/{pid}", admin, e.getPlatform),
		e.route("PATCH /v1/admin/platforms/{pid}", admin, e.updatePlatform),
		e.route("DELETE /v1/admin/platforms/{pid}", admin, e.deletePlatform),

		e.route("POST /api/assistants", anyKey, e.api(e.createAssistant)),
		e.route("GET /api/assistants", anyKey, e.api(e.listAssistants)),
		e.route("GET /api/assistants/{id}", anyKey, e.api(e.getAssistant)),
		e.route("DELETE /api/assistants/{id}", anyKey, e.api(e.deleteAssistant)),
		e.route("GET /api/assistants/{id}/capabilities", anyKey, e.api(e.getSelection)),
		e.route("PATCH /api/assistants/{id}/capabilities", anyKey, e.api(e.setSelection)),
		e.route("GET /api/assistants/{id}/available-capabilities", anyKey, e.api(e.getAvailable)),
		e.route("GET "+registryPath, anyKey, e.api(e.getRegistry)),

		e.route("GET /openapi.json", open, e.serveOpenAPI()),
		e.route("GET /healthz", open, e.healthz),
		e.route("GET /readyz", open, e.readyz),
		e.route("GET /metrics", admin, e.exportMetrics()),
		e.route("GET /v1/me", anyKey, e.getMe),
		e.route("GET /console", open, e.getConsole),
		e.route("GET /console/{file}", open, e.getConsoleFile),
	}
	return slices.Concat(routes, e.webhookRoutes(platform+"/webhooks", platformOwner), e.webhookRoutes("/v1/providers/webhooks", app))
}
