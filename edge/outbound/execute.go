package outbound

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/valyala/bytebufferpool"

	"caprun/actors/provider"
	"caprun/edge/outbound/http1"
	"caprun/internal/buffer"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

// endpoint is what all requests to one app have in common, worked out once.
type endpoint struct {
	service *manifest.Service
	web     *http.Client
	// origin and basePath are those of the runtime URL. It has no origin here if each install has its own.
	origin   origin
	basePath string
	// headers are the app's own, as lines.
	headers string
}

func (c *Client) newEndpoint(service *manifest.Service) *endpoint {
	runtime, _ := url.Parse(manifest.WithHost(service.RuntimeURL, "any")) // the manifest checked it
	e := &endpoint{service: service, web: c.appClient(service), basePath: strings.TrimRight(runtime.EscapedPath(), "/")}
	if service.RuntimeURL != "" && !manifest.NeedsHost(service.RuntimeURL) {
		e.origin = c.origin(service, c.origins, service.RuntimeURL, false)
	}
	headers := map[string]string{"User-Agent": userAgent, "Accept": "application/json", "Accept-Encoding": "zstd, gzip"}
	for name, value := range service.Headers {
		headers[http.CanonicalHeaderKey(name)] = value
	}
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		e.headers += name + ": " + headers[name] + "\r\n"
	}
	return e
}

// Execute makes one call to a provider.
func (c *Client) Execute(call *provider.Call) provider.Outcome {
	switch target := call.Target; {
	case target.IsTool():
		return c.callTool(call)
	case target.Mode == manifest.Call:
		return c.call(call)
	case call.Page != nil:
		return c.readPage(call)
	case target.IsPlain():
		return c.readState(call)
	}
	e := c.endpoint(call.Target.Service)
	to := e.origin
	if to.pool == nil {
		to = c.originOf(call, e.service.RuntimeURL, false)
	}
	body, request := bytebufferpool.Get(), bytebufferpool.Get()
	defer bytebufferpool.Put(request)
	body.B = appendBody(body.B, call)
	request.B = e.appendRequest(request.B, call, to.host, body.B)
	bytebufferpool.Put(body)

	out := requestFor(call)
	out.Bytes, out.Repeatable, out.Transient = request.B, call.Target.Mode != manifest.Action, call.Transient
	answer, err := to.do(call, &out)
	if err != nil && answer.Status < http.StatusMultipleChoices { // an error page counts by its status, readable or not
		return provider.Outcome{
			Status: answer.Status, Failure: unreadFault(call.Target.Ref, &out, &answer, err), Unanswered: answer.Sent,
		}
	}
	outcome := readOutcome(call, &answer)
	outcome.Called.Checksum = checksum(call, "")
	return outcome
}

// requestFor sets what the capability's limits say.
func requestFor(call *provider.Call) http1.Request {
	target := call.Target
	return http1.Request{
		ID: call.RequestID, Owner: buffer.Owner{User: call.UserID, App: target.Service.ID},
		Timeout: target.Limits.Timeout, MaxBodyBytes: target.Limits.MaxResponseBytes,
	}
}

// appendRequest writes the bytes itself. Every value in them was made by caprun or checked as a header value on
// its way in.
func (e *endpoint) appendRequest(dst []byte, call *provider.Call, host string, body []byte) []byte {
	dst = appendAll(dst, "POST ", e.basePath, "/capabilities/", call.Target.Name, signURI("/execute", call))
	dst = appendAll(dst, " HTTP/1.1\r\nHost: ", host, "\r\n")
	dst = append(e.appendHeaders(dst, call), "Content-Type: application/json\r\nContent-Length: "...)
	dst = strconv.AppendInt(dst, int64(len(body)), 10)
	return append(append(dst, "\r\n\r\n"...), body...)
}

func (e *endpoint) appendHeaders(dst []byte, call *provider.Call) []byte {
	dst = appendSigned(dst, e.headers, call)
	dst = appendHeader(dst, "X-Aiffinity-Request-Id", call.RequestID)
	dst = appendTrace(dst, &call.TraceContext)
	dst = appendHeader(dst, "X-Aiffinity-User-Id", call.UserID)
	return appendHeader(dst, "X-Aiffinity-Idempotency-Key", call.IdempotencyKey)
}

func appendBody(dst []byte, call *provider.Call) []byte {
	target := call.Target
	dst = appendAll(dst, `{"capability":"`, target.Name, `","mode":"`, string(target.Mode),
		`","`, provider.InputField(target.Mode), `":`)
	dst = append(append(dst, call.Input...), `,"context":{`...)
	dst = appendID(dst, "userId", call.UserID)
	dst = appendID(dst, "installId", call.InstallID)
	dst = appendID(dst, "confirmationId", call.ConfirmationID)
	dst = appendID(dst, "assistantId", call.Assistant.ID)
	if call.Assistant.ID != "" {
		dst = append(append(append(dst, `"config":`...), call.Assistant.Config...), ',')
	}
	dst = rawjson.AppendString(append(dst, `"locale":`...), call.Locale)
	dst = rawjson.AppendString(append(dst, `,"timezone":`...), call.Timezone)
	return append(dst, "}}"...)
}

// appendID adds a member and a comma, if there is an id. Ids need no escaping.
func appendID(dst []byte, name, id string) []byte {
	if id == "" {
		return dst
	}
	return appendAll(dst, `"`, name, `":"`, id, `",`)
}

func appendHeader(dst []byte, name, value string) []byte {
	if value == "" {
		return dst
	}
	return appendAll(dst, name, ": ", value, "\r\n")
}

func appendAll(dst []byte, parts ...string) []byte {
	for _, part := range parts {
		dst = append(dst, part...)
	}
	return dst
}
