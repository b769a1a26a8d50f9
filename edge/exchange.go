package edge

import (
	"bytes"
	"context"
	"log/slog"
	"math"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/internal/apikey"
	"caprun/internal/buffer"
	"caprun/internal/codec"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

// exchange is one request and its answer. It and every byte slice that it gives out are reused afterwards.
type exchange struct {
	edge      *Edge
	ctx       *fasthttp.RequestCtx
	requestID string
	arrived   time.Time
	// unreadable says why the request did not arrive whole.
	unreadable *fault.Error

	route    *route
	segments [maxSegments][]byte
	caller   caller
	keyHash  apikey.Hash
	// app is set when the caller is one.
	app *manifest.Service

	// requestLease and answerLease count large bodies against the memory budget. counted is the part of the answer
	// that other leases count, and leases how many are held until it is sent.
	requestLease, answerLease *buffer.Lease
	counted, leases           int

	name, value [48]byte
}

func (x *exchange) begin(e *Edge, ctx *fasthttp.RequestCtx, unreadable *fault.Error) {
	x.edge, x.ctx, x.unreadable, x.route, x.caller, x.app = e, ctx, unreadable, e.unrouted, caller{}, nil
	x.requestLease, x.answerLease, x.counted, x.leases = nil, nil, 0, 0
	x.requestID, x.arrived = ids.Random("req_"), e.Clock.Now()
	x.setHeader("X-Aiffinity-Request-Id", x.requestID)
}

func (x *exchange) end() {
	x.settleMemory()
	status, took := x.ctx.Response.StatusCode(), x.edge.Clock.Since(x.arrived)
	x.route.count(status, took)
	// The pattern stands for the URL, which may hold a token or an authorization code.
	if log := x.edge.Log; log.Enabled(context.Background(), slog.LevelDebug) {
		log.Debug("request", "request_id", x.requestID, "method", x.route.method, "route", x.route.pattern,
			"status", status, "seconds", took.Seconds(), "key", x.caller.keyID)
	}
}

// header takes the name as fasthttp normalises it, such as X-Aiffinity-Idempotency-Key.
func (x *exchange) header(name string) []byte {
	return x.ctx.Request.Header.PeekCanonical(append(x.name[:0], name...))
}

func (x *exchange) query(name string) string { return string(x.ctx.QueryArgs().Peek(name)) }

// setHeader keeps the name's case.
func (x *exchange) setHeader(name, value string) {
	x.ctx.Response.Header.SetCanonical(append(x.name[:0], name...), append(x.value[:0], value...))
}

func (x *exchange) setNumberHeader(name string, value int64) {
	x.ctx.Response.Header.SetCanonical(append(x.name[:0], name...), strconv.AppendInt(x.value[:0], value, 10))
}

// encodingFor picks how a body of this size is compressed, and says so in the headers.
func (x *exchange) encodingFor(sizeBytes int) codec.Encoding {
	if sizeBytes < codec.MinBytes {
		return codec.Identity
	}
	x.ctx.Response.Header.Add(fasthttp.HeaderVary, fasthttp.HeaderAcceptEncoding)
	encoding := codec.Negotiate(x.header(fasthttp.HeaderAcceptEncoding))
	x.ctx.Response.Header.SetContentEncoding(string(encoding))
	return encoding
}

// writeEncoded sends bytes that will not change, without copying them.
func (x *exchange) writeEncoded(status int, body []byte) {
	x.ctx.SetStatusCode(status)
	x.ctx.SetContentType("application/json")
	x.ctx.Response.SetBodyRaw(body)
}

func (x *exchange) writeRaw(status int, body rawjson.Value) {
	x.writeEncoded(status, x.encodingFor(len(body)).Encode(body))
}

func (x *exchange) writeJSON(status int, value any) error {
	body, err := rawjson.Marshal(value)
	if err == nil {
		x.setHeader(fasthttp.HeaderCacheControl, "no-store") // some of these answers hold a new key
		x.writeRaw(status, body)
	}
	return err
}

func (x *exchange) writeOK(value any) error { return x.writeJSON(fasthttp.StatusOK, value) }

// writeDeleted answers a deletion that returned err.
func (x *exchange) writeDeleted(err error) error {
	if err == nil {
		x.ctx.SetStatusCode(fasthttp.StatusNoContent)
	}
	return err
}

// explain gives the fault that a caller sees for an error, and logs the cause if that hides it.
func (x *exchange) explain(err error) *fault.Error {
	failure := fault.From(err)
	if !fault.Is(err, failure.Code) {
		x.edge.Log.Error("request failed", "request_id", x.requestID, "route", x.route.pattern, "error", err)
	}
	return failure
}

func (x *exchange) writeError(err error) {
	failure := x.explain(err)
	if _, named := failure.Delay(); failure.Code == fault.Overloaded && !named {
		failure = failure.WithRetryAfter(time.Second)
	}
	if wait, named := failure.Delay(); named {
		x.setNumberHeader(fasthttp.HeaderRetryAfter, int64(math.Ceil(wait.Seconds())))
	}
	if failure.Code.Status() == fasthttp.StatusUnauthorized {
		x.setHeader(fasthttp.HeaderWWWAuthenticate, "Bearer")
	}
	if bytes.HasPrefix(requestPath(&x.ctx.Request.Header), []byte(apiPrefix)) {
		x.writeRaw(failure.Code.Status(), rawjson.MustMarshal(asAPIError(failure)))
		return
	}
	x.writeRaw(failure.Code.Status(), rawjson.MustMarshal(fault.Envelope{Status: "error", Error: failure}))
}

type timestamp = rawjson.Time

// nullable writes an empty string as null.
func nullable(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}
