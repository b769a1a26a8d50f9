package outbound

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/valyala/bytebufferpool"

	"caprun/actors"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

// endpoint is what all requests to one app have in common, worked out once.
type endpoint struct {
	service *manifest.Service
	pool    *pool
	// host and basePath are those of the runtime URL.
	host, basePath string
	// headers are the app's own, as lines. Its Authorization is apart, since a user's token replaces it.
	headers, authorization string
	origins                sync.Map // URL → origin
}

func (c *Client) newEndpoint(service *manifest.Service) *endpoint {
	runtime, _ := url.Parse(service.RuntimeURL) // the manifest checked it
	e := &endpoint{
		service: service, pool: c.pool(service.ID, runtime),
		host: runtime.Host, basePath: strings.TrimRight(runtime.EscapedPath(), "/"),
	}
	headers := map[string]string{"User-Agent": userAgent, "Accept": "application/json", "Accept-Encoding": "zstd, gzip"}
	for name, value := range service.Headers {
		headers[http.CanonicalHeaderKey(name)] = value
	}
	e.authorization = headers["Authorization"]
	delete(headers, "Authorization")
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		e.headers += name + ": " + headers[name] + "\r\n"
	}
	return e
}

// Execute makes one call to a provider.
func (c *Client) Execute(call *actors.ProviderCall) actors.Outcome {
	if call.Target.Mode == manifest.Call {
		return c.call(call)
	}
	e := c.endpoint(call.Target.Service)
	body, request := bytebufferpool.Get(), bytebufferpool.Get()
	defer bytebufferpool.Put(body)
	defer bytebufferpool.Put(request)
	body.B = appendBody(body.B, call)
	request.B = e.appendRequest(request.B, call, body.B)

	limits := e.service.Limits
	t := trip{request: request.B, repeatable: call.Target.Mode != manifest.Action, timeout: limits.Timeout, maxBytes: limits.MaxResponseBytes}
	answer, err := e.pool.roundTrip(t)
	if err != nil && answer.status < http.StatusBadRequest { // an error page counts by its status, readable or not
		return actors.Outcome{Status: answer.status, Failure: transportFault(call.Target.Ref, t, err), Unanswered: answer.sent}
	}
	return readOutcome(call, answer)
}

// appendRequest writes the bytes itself. Every value in them was made by caprun or checked as a header value on
// its way in.
func (e *endpoint) appendRequest(dst []byte, call *actors.ProviderCall, body []byte) []byte {
	dst = appendAll(dst, "POST ", e.basePath, "/capabilities/", call.Target.Name, "/execute HTTP/1.1\r\nHost: ", e.host, "\r\n")
	dst = strconv.AppendInt(append(e.appendHeaders(dst, call), "Content-Type: application/json\r\nContent-Length: "...), int64(len(body)), 10)
	return append(append(dst, "\r\n\r\n"...), body...)
}

func (e *endpoint) appendHeaders(dst []byte, call *actors.ProviderCall) []byte {
	if dst = append(dst, e.headers...); call.AccessToken != "" {
		dst = appendAll(dst, "Authorization: Bearer ", call.AccessToken, "\r\n")
	} else {
		dst = appendHeader(dst, "Authorization", e.authorization)
	}
	dst = appendHeader(dst, "X-Aiffinity-Request-Id", call.RequestID)
	dst = appendHeader(dst, "X-Aiffinity-User-Id", call.UserID)
	return appendHeader(dst, "X-Aiffinity-Idempotency-Key", call.IdempotencyKey)
}

func appendBody(dst []byte, call *actors.ProviderCall) []byte {
	target := call.Target
	dst = appendAll(dst, `{"capability":"`, target.Name, `","mode":"`, string(target.Mode), `","`, actors.InputField(target.Mode), `":`)
	dst = append(append(dst, call.Input...), `,"context":{`...)
	dst = appendID(dst, "userId", call.UserID)
	dst = appendID(dst, "installId", call.InstallID)
	dst = appendID(dst, "confirmationId", call.ConfirmationID)
	if dst = appendID(dst, "assistantId", call.Assistant.ID); call.Assistant.ID != "" {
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
