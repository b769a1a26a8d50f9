package edge

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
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
		// The rules are those of a run's body. The SDK's own would let broken Unicode and far deeper nesting through.
		messages, problem := rawjson.Parse(body, rawjson.AllowRepeats)
		if problem != nil {
			return x.writeRPCError(jsonrpc.CodeParseError, "Parse error: "+problem.Error())
		}
		if failure := checkRPCRepeats(messages); failure != nil {
			return x.writeRPCError(jsonrpc.CodeInvalidRequest, "Invalid request: "+failure.Message)
		}
		request, err := x.asMCPRequest(messages, &mcpVisit{x: x, enabled: platform.CapabilitiesEnabled})
		if err != nil {
			return err
		}
		// Every answer is one JSON body, so there is nothing to stream.
		response := httptest.NewRecorder()
		handler.ServeHTTP(response, request)
		// The SDK says in plain text that JSON is not JSON-RPC.
		if reason, malformed := bytes.CutPrefix(response.Body.Bytes(), []byte("malformed payload: ")); malformed {
			return x.writeRPCError(jsonrpc.CodeInvalidRequest, fmt.Sprintf("Invalid request: %.200s", bytes.TrimSpace(reason)))
		}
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

func (x *exchange) checkMCPOrigin() *fault.Error {
	if origin := string(x.header(fasthttp.HeaderOrigin)); origin != "" && !x.edge.allowsOrigin(origin) {
		if parsed, err := url.Parse(origin); err != nil || parsed.Host != string(x.ctx.Host()) {
			return fault.New(fault.PermissionDenied, "the origin %.100q is not listed in --cors-origin", origin)
		}
	}
	return nil
}

// checkRPCRepeats looks at each message and its params. A tool checks its own arguments.
func checkRPCRepeats(messages rawjson.Value) *fault.Error {
	batch := []rawjson.Value{messages}
	if messages.Kind() == '[' {
		batch = slices.Collect(rawjson.Elements(messages))
	}
	for _, message := range batch {
		if message.Kind() != '{' {
			return wrongType("message", "an object", message)
		}
		if failure := cmp.Or(checkRepeats(message), checkRepeats(rawjson.Member(message, "params"))); failure != nil {
			return failure
		}
	}
	return nil
}

// writeRPCError answers a body that holds no request, and so no id to answer under.
func (x *exchange) writeRPCError(code int64, message string) error {
	type rpcError struct {
		Code    int64  `json:"code"`
		Message string `json:"message"`
	}
	return x.writeJSON(fasthttp.StatusBadRequest, struct {
		Version string   `json:"jsonrpc"`
		ID      *string  `json:"id"`
		Error   rpcError `json:"error"`
	}{Version: "2.0", Error: rpcError{code, message}})
}

func (x *exchange) asMCPRequest(body rawjson.Value, visit *mcpVisit) (*http.Request, error) {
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
