package exchange

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"
	"github.com/valyala/fasthttp"

	"caprun/internal/buffer"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const testMaxBodyBytes = 1000

// begin starts an exchange for a URL, with headers such as "Prefer: wait=1".
func begin(t *testing.T, url string, headers ...string) *Exchange {
	ctx := new(fasthttp.RequestCtx)
	ctx.Request.SetRequestURI(url)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		ctx.Request.Header.Set(name, value)
	}
	pool := &Pool{
		Clock: clockwork.NewFakeClock(), Log: slog.New(slog.DiscardHandler), Buffers: buffer.NewBudget(64 << 20),
		MaxBodyBytes: func(*fasthttp.RequestHeader) int { return testMaxBodyBytes },
	}
	x := pool.Begin(ctx, nil)
	t.Cleanup(func() {
		x.End()
		require.Zero(t, pool.Buffers.Used(), "an exchange gives its memory back")
	})
	return x
}

func TestLocale(t *testing.T) {
	for header, locale := range map[string]string{
		"": "", "*": "", "de-CH": "de-CH", "fr, de": "fr", "en;q=0.5, de;q=0.9": "de", "*, it;q=0.1": "it", "en;q=0": "",
	} {
		require.Equal(t, locale, begin(t, "/", "Accept-Language: "+header).Locale(), header)
	}
}

func TestWait(t *testing.T) {
	const fallback = 7 * time.Second
	for header, wait := range map[string]time.Duration{
		"": fallback, "wait=soon": fallback, "wait=-1": fallback, "wait=NaN": fallback,
		"wait=0": 0, "wait=1.5": 1500 * time.Millisecond, `respond-async, Wait = "2"`: 2 * time.Second,
		"wait=1e9": 5 * time.Minute,
	} {
		require.Equal(t, wait, begin(t, "/", "Prefer: "+header).Wait(fallback), header)
	}
}

func TestIdempotencyKey(t *testing.T) {
	for _, test := range []struct{ standard, own, key, refusal string }{
		{},
		{standard: "a", key: "a"},
		{own: "b", key: "b"},
		{standard: "a", own: "a", key: "a"},
		{standard: "a", own: "b", refusal: "differs"},
		{standard: "\xff", refusal: "UTF-8"},
		{own: strings.Repeat("a", 256), refusal: "longer than 255"},
	} {
		x := begin(t, "/", "Idempotency-Key: "+test.standard, "X-Aiffinity-Idempotency-Key: "+test.own)
		key, failure := x.IdempotencyKey()
		require.Equal(t, test.key, key)
		requireRefusal(t, test.refusal, failure)
	}
}

func requireRefusal(t *testing.T, refusal string, failure *fault.Error) {
	t.Helper()
	if refusal == "" {
		require.Nil(t, failure)
		return
	}
	require.NotNil(t, failure, refusal)
	require.Contains(t, failure.Message, refusal)
}

func TestPage(t *testing.T) {
	for query, wanted := range map[string]storage.Page{
		"": {Number: 1, Limit: 20}, "page=3&limit=5": {Number: 3, Limit: 5}, "limit=101": {Number: 1, Limit: 100},
	} {
		page, err := begin(t, "/?"+query).Page()
		require.NoError(t, err)
		require.Equal(t, wanted, page, query)
	}
	for _, query := range []string{"page=0", "page=x", "page=9999999999", "limit=-1", "limit=1.5"} {
		_, err := begin(t, "/?"+query).Page()
		field, _, _ := strings.Cut(query, "=")
		require.ErrorContains(t, err, field+": must be a whole number")
	}
}

func TestLogPage(t *testing.T) {
	for query, wanted := range map[string]string{"page=1": "", "after=txn_1": "txn_1", "cursor=txn_2": "txn_2"} {
		after, _, err := begin(t, "/?"+query).LogPage("txn_")
		require.NoError(t, err)
		require.Equal(t, wanted, after)
	}
	for query, refusal := range map[string]string{"page=2": "no page numbers", "after=usr_1": "starts with txn_"} {
		_, _, err := begin(t, "/?"+query).LogPage("txn_")
		require.ErrorContains(t, err, refusal)
	}
}

func TestObject(t *testing.T) {
	gzipped := func(text string) string { return string(fasthttp.AppendGzipBytes(nil, []byte(text))) }
	for _, test := range []struct{ encoding, body, object, refusal string }{
		{body: " \n", object: `{}`},
		{body: `{"a":1}`, object: `{"a":1}`},
		{body: `[]`, refusal: "body: must be an object"},
		{body: `{"a":1,"a":2}`, refusal: "repeated"},
		{encoding: "gzip", body: gzipped(`{"a":1}`), object: `{"a":1}`},
		{encoding: "gzip", body: gzipped(strings.Repeat(" ", testMaxBodyBytes+1)), refusal: "over the limit of 1000 bytes"},
		{encoding: "gzip", body: `{}`, refusal: "Content-Encoding"},
		{encoding: "rot13", body: `{}`, refusal: "Content-Encoding"},
	} {
		x := begin(t, "/", "Content-Encoding: "+test.encoding)
		x.HTTP.Request.SetBodyString(test.body)
		object, failure := x.Object(rawjson.Strict)
		require.Equal(t, test.object, string(object))
		requireRefusal(t, test.refusal, failure)
	}
}

func TestWriteError(t *testing.T) {
	for _, test := range []struct {
		path             string
		err              error
		status           int
		body, retryAfter string
	}{
		{"/v1/x", fault.New(fault.NotFound, "gone"), 404, `"status":"error"`, ""},
		{"/api/x", fault.New(fault.NotFound, "gone"), 404, `"success":false`, ""},
		{"/v1/x", fault.New(fault.Overloaded, "busy"), 503, "busy", "1"},
		{"/v1/x", fault.New(fault.RateLimited, "slow").WithRetryAfter(1500 * time.Millisecond), 429, "slow", "2"},
		{"/v1/x", errors.New("a secret"), 500, `"status":"error"`, ""},
	} {
		x := begin(t, test.path)
		x.WriteError(test.err)
		answer := &x.HTTP.Response
		require.Equal(t, test.status, answer.StatusCode())
		require.Equal(t, test.retryAfter, string(answer.Header.Peek("Retry-After")))
		require.Contains(t, string(answer.Body()), test.body)
		require.NotContains(t, string(answer.Body()), "secret")
	}
}
