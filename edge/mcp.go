package edge

import (
	"bytes"
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/valyala/fasthttp"

	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

const mcpInstructions = "Find a capability with capability_search, or browse with list_capabilities and list_providers. Then pass its uid " +
	"to capability_run. Runs may cost money: look at the price first, and set max_pay and idempotency_key."

// mcpVisit is the request that a tool is called within. The calls of a batch run side by side, and take turns with it.
type mcpVisit struct {
	sync.Mutex
	x       *exchange
	enabled bool
}

type visitKey struct{}

// serveMCP is stateless Streamable HTTP, which every revision of the protocol can use, and which needs no
// session to be found again behind a load balancer.
func (e *Edge) serveMCP() func(*exchange) error {
	withTools, without := e.newMCPServer(), e.newMCPServer()
	e.addTools(withTools)
	handler := mcp.NewStreamableHTTPHandler(func(r *http.Request) *mcp.Server {
		if r.Context().Value(visitKey{}).(*mcpVisit).enabled {
			return withTools
		}
		return without
	}, &mcp.StreamableHTTPOptions{Stateless: true, JSONResponse: true, MaxRequestBodyBytes: int64(e.config.MaxBodyBytes)})

	return func(x *exchange) error {
		platform, err := e.Platform(x.caller.platformID)
		if err != nil {
			return err
		}
		request, err := x.asMCPRequest(&mcpVisit{x: x, enabled: platform.CapabilitiesEnabled})
		if err != nil {
			return err
		}
		// Every answer is one JSON body, so there is nothing to stream.
		response := httptest.NewRecorder()
		handler.ServeHTTP(response, request)
		x.writeRaw(response.Code, response.Body.Bytes())
		for name := range response.Header() {
			x.ctx.Response.Header.Set(name, response.Header().Get(name))
		}
		return nil
	}
}

func (e *Edge) newMCPServer() *mcp.Server {
	return mcp.NewServer(&mcp.Implementation{Name: "caprun", Version: e.config.Version}, &mcp.ServerOptions{
		Instructions: mcpInstructions,
		// Announcing no changes to the list keeps a client from holding a request open to hear of them.
		Capabilities: &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{}},
		SetCacheable: func(_ context.Context, _ mcp.Request, c *mcp.Cacheable) { c.CacheScope = "private" },
	})
}

func (x *exchange) asMCPRequest(visit *mcpVisit) (*http.Request, error) {
	if origin := string(x.header(fasthttp.HeaderOrigin)); origin != "" && !x.edge.allowsOrigin(origin) {
		if parsed, err := url.Parse(origin); err != nil || parsed.Host != string(x.ctx.Host()) {
			return nil, fault.New(fault.PermissionDenied, "the origin %.100q is not listed in --cors-origin", origin)
		}
	}
	body, failure := x.body()
	if failure != nil {
		return nil, failure
	}
	// The SDK's own limit on nesting is far looser.
	if _, problem := rawjson.Parse(body, rawjson.Lenient); problem != nil {
		return nil, fault.Invalid("body", "%v", problem)
	}
	ctx := context.WithValue(context.Background(), visitKey{}, visit)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "/mcp", bytes.NewReader(bytes.Clone(body)))
	if err != nil {
		return nil, err
	}
	for name, value := range x.ctx.Request.Header.All() {
		request.Header.Add(string(name), string(value))
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", "application/json, text/event-stream")
	return request, nil
}
