package edge

import (
	"net/url"

	"github.com/valyala/fasthttp"

	"caprun/edge/mcp"
	"caprun/internal/fault"
)

const mcpInstructions = "Find a capability with capability_search, or browse with list_capabilities and list_providers. Then pass its uid " +
	"to capability_run. Runs may cost money: look at the price first, and set max_pay and idempotency_key."

func (e *Edge) serveMCP() func(*exchange) error {
	options := mcp.Options{Name: "caprun", Version: e.config.Version, Instructions: mcpInstructions, MaxBodyBytes: e.config.MaxBodyBytes}
	withTools, without := mcp.NewServer(options, tools()...), mcp.NewServer[*exchange](options)

	return func(x *exchange) error {
		platform, err := e.Tenants.Platform(x.caller.platformID)
		if err != nil {
			return err
		}
		if failure := x.checkMCPOrigin(); failure != nil {
			return failure
		}
		body, failure := x.body()
		if failure != nil {
			return failure
		}
		server := without
		if platform.CapabilitiesEnabled {
			server = withTools
		}
		response := server.Serve(x, &x.ctx.Request.Header, body)
		x.writeRaw(response.Status, response.Body)
		for name, values := range response.Header {
			x.setHeader(name, values[0])
		}
		return nil
	}
}

func (x *exchange) checkMCPOrigin() *fault.Error {
	if origin := string(x.header(fasthttp.HeaderOrigin)); origin != "" && !x.edge.allowsOrigin(origin) {
		if parsed, err := url.Parse(origin); err != nil || parsed.Host != string(x.ctx.Host()) {
			return fault.New(fault.PermissionDenied, "the origin %.100q is not listed in --cors-origin", origin)
		}
	}
	return nil
}
