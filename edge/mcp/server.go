// Package mcp serves tools over the Model Context Protocol.
//
// It speaks stateless Streamable HTTP, which every revision of the protocol can use, and which needs no session to
// be found again behind a load balancer. An ordinary call of a tool is answered directly. The SDK answers all else.
package mcp

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/valyala/fasthttp"

	"caprun/internal/rawjson"
)

// Options describe a server.
type Options struct {
	Name, Version, Instructions string
	MaxBodyBytes                int
}

// Tool is something that an agent can call. Caller is whatever the tools need to know of a request.
type Tool[Caller any] struct {
	Name, Description string
	InputSchema       rawjson.Value
	ReadOnly          bool
	// Use must not panic: it may run on a goroutine of the SDK's, where that would end the process.
	// The calls of one request take turns.
	Use func(Caller, Call) Result
}

// Call is one use of a tool.
type Call struct {
	// Arguments are raw, since the SDK's typed tools go through floats and would change long integers.
	// They may be missing, and are valid only until the request ends.
	Arguments rawjson.Value
	// InBatch says that the request may hold other calls.
	InBatch bool
}

// Result is a tool's answer, in valid UTF-8, and whether an agent should take it as a failure.
type Result struct {
	Answer rawjson.Value
	Failed bool
}

// Response is an HTTP answer. Its Header may be shared, and must not be changed.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Server is safe for concurrent use.
type Server[Caller any] struct {
	tools   map[string]Tool[Caller]
	handler http.Handler
	// latestFields are the members that a result has from revision 2026-07-28 on.
	latestFields string
}

// requestState is what the tool calls of one HTTP request share. The SDK runs those of a batch side by side, hence the lock.
type requestState[Caller any] struct {
	sync.Mutex
	caller  Caller
	isBatch bool
}

type requestStateKey struct{}

// NewServer makes a server of the tools.
func NewServer[Caller any](options Options, tools ...Tool[Caller]) *Server[Caller] {
	identity := &sdk.Implementation{Name: options.Name, Version: options.Version}
	server := sdk.NewServer(identity, &sdk.ServerOptions{
		Instructions: options.Instructions,
		// Announcing no changes to the list keeps a client from holding a request open to hear of them.
		Capabilities: &sdk.ServerCapabilities{Tools: &sdk.ToolCapabilities{}},
		SetCacheable: func(_ context.Context, _ sdk.Request, c *sdk.Cacheable) { c.CacheScope = "private" },
	})
	s := &Server[Caller]{
		tools: map[string]Tool[Caller]{},
		latestFields: fmt.Sprintf(`,"resultType":"complete","_meta":{%q:%s}`,
			sdk.MetaKeyServerInfo, []byte(rawjson.MustMarshal(identity))),
		handler: sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return server },
			&sdk.StreamableHTTPOptions{Stateless: true, JSONResponse: true, MaxRequestBodyBytes: int64(options.MaxBodyBytes)}),
	}
	for _, tool := range tools {
		s.tools[tool.Name] = tool
		server.AddTool(&sdk.Tool{
			Name: tool.Name, Description: tool.Description, InputSchema: json.RawMessage(tool.InputSchema),
			Annotations: &sdk.ToolAnnotations{ReadOnlyHint: tool.ReadOnly},
		}, tool.handle)
	}
	return s
}

func (t Tool[Caller]) handle(ctx context.Context, call *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
	state := ctx.Value(requestStateKey{}).(*requestState[Caller])
	state.Lock()
	defer state.Unlock()
	result := t.Use(state.caller, Call{Arguments: bytes.TrimSpace(call.Params.Arguments), InBatch: state.isBatch})
	return &sdk.CallToolResult{
		IsError: result.Failed, Content: []sdk.Content{&sdk.TextContent{Text: string(result.Answer)}},
		StructuredContent: json.RawMessage(result.Answer),
	}, nil
}

// Serve answers a POST.
func (s *Server[Caller]) Serve(caller Caller, header *fasthttp.RequestHeader, body []byte) Response {
	// The rules are those of a run's body. The SDK's own would let broken Unicode and far deeper nesting through.
	var request message
	messages, problem := rawjson.ParseMembers(body, rawjson.AllowRepeats, request.set)
	if problem != nil {
		return refusal(jsonrpc.CodeParseError, "Parse error: "+problem.Error())
	}
	if response, answered := s.serveDirectly(caller, header, &request); answered {
		return response
	}
	return s.serveBySDK(caller, header, messages)
}

func (s *Server[Caller]) serveBySDK(caller Caller, header *fasthttp.RequestHeader, messages rawjson.Value) Response {
	if problem := checkMessages(messages); problem != nil {
		return refusal(jsonrpc.CodeInvalidRequest, "Invalid request: "+problem.Error())
	}
	state := &requestState[Caller]{caller: caller, isBatch: messages.Kind() == '['}
	ctx := context.WithValue(context.Background(), requestStateKey{}, state)
	// The URL is valid, so there is no error.
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, "/mcp", bytes.NewReader(bytes.Clone(messages)))
	for name, value := range header.All() {
		request.Header.Add(string(name), string(value))
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", "application/json, text/event-stream")
	// Every answer is one JSON body, so there is nothing to stream.
	recorded := httptest.NewRecorder()
	s.handler.ServeHTTP(recorded, request)
	// The SDK says in plain text that JSON is not JSON-RPC.
	if reason, malformed := bytes.CutPrefix(recorded.Body.Bytes(), []byte("malformed payload: ")); malformed {
		return refusal(jsonrpc.CodeInvalidRequest, fmt.Sprintf("Invalid request: %.200s", bytes.TrimSpace(reason)))
	}
	return Response{recorded.Code, recorded.Header(), recorded.Body.Bytes()}
}
