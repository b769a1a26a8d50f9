package outbound

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/valyala/bytebufferpool"

	"caprun/actors"
	"caprun/internal/fault"
	"caprun/internal/httpcall"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/rawjson"
)

const (
	maxQuoteBytes      = 64 << 10
	healthCheckTimeout = 5 * time.Second
)

// origin is where one of an app's URLs leads.
type origin struct {
	pool *pool
	host string
}

func (c *Client) origin(e *endpoint, rawURL string) origin {
	known, ok := e.origins.Load(rawURL)
	if !ok {
		start, _ := manifest.SplitURL(rawURL)
		parsed, _ := url.Parse(start) // the manifest checked it
		known, _ = e.origins.LoadOrStore(rawURL, origin{c.pool(e.service.ID, parsed), parsed.Host})
	}
	return known.(origin)
}

func (c *Client) send(call *actors.ProviderCall, method, rawURL string, parts httpcall.Request, t trip) (reply, error) {
	e := c.endpoint(call.Target.Service)
	to, request := c.origin(e, rawURL), bytebufferpool.Get()
	defer bytebufferpool.Put(request)
	dst := e.appendHeaders(appendAll(request.B, method, " ", parts.URI, " HTTP/1.1\r\nHost: ", to.host, "\r\n"), call)
	dst = appendHeader(dst, "Idempotency-Key", call.IdempotencyKey)
	for _, header := range parts.Headers {
		if !e.sets(header[0]) {
			dst = appendHeader(dst, header[0], header[1])
		}
	}
	if dst = appendHeader(dst, "Content-Type", parts.ContentType); parts.Body != nil || method != http.MethodGet {
		dst = append(strconv.AppendInt(append(dst, "Content-Length: "...), int64(len(parts.Body)), 10), "\r\n"...)
	}
	request.B = append(append(dst, "\r\n"...), parts.Body...)
	t.request = request.B
	return to.pool.roundTrip(t)
}

// sets reports whether the app has a header of that name, which a caller's input must not stand beside.
func (e *endpoint) sets(header string) bool {
	for name := range e.service.Headers {
		if strings.EqualFold(name, header) {
			return true
		}
	}
	return false
}

// call makes one request to a plain HTTP endpoint. Whatever it answers is the run's result.
func (c *Client) call(call *actors.ProviderCall) actors.Outcome {
	target := call.Target
	parts, failure := httpcall.Build(target, call.Input)
	if failure != nil { // the capability has changed since the input was checked
		return actors.Outcome{Failure: failure}
	}
	t := trip{timeout: target.Service.Limits.Timeout, maxBytes: target.Service.Limits.MaxResponseBytes}
	answer, err := c.send(call, target.Method, target.URL, parts, t)
	outcome := actors.Outcome{Status: answer.status}
	if err != nil && answer.status < http.StatusBadRequest {
		outcome.Failure, outcome.Unanswered = transportFault(target.Ref, t, err), answer.sent
		return outcome
	}
	outcome.Body, outcome.Cost = asResult(answer), reportedCost(answer.cost)
	outcome.Payload = outcome.Body
	if answer.status/100 != 2 {
		outcome.Body = secretsOf(target.Service, call.AccessToken).redactJSON(outcome.Body)
		outcome.Failure = providerFault(call, answer, nil)
	}
	return outcome
}

// asResult gives JSON as it is, other text as a string, and anything else in base64.
func asResult(answer reply) rawjson.Value {
	if len(answer.body) == 0 {
		return rawjson.Value("null")
	}
	if !utf8.Valid(answer.body) {
		return rawjson.MustMarshal(struct {
			ContentType string `json:"content_type"`
			Base64      string `json:"base64"`
		}{cmp.Or(answer.contentType, "application/octet-stream"), base64.StdEncoding.EncodeToString(answer.body)})
	}
	if value, problem := rawjson.Parse(answer.body, rawjson.Lenient); problem == nil {
		return value
	}
	return rawjson.AppendString(nil, answer.body)
}

// reportedCost gives nil for a figure that cannot be read, which counts as none.
func reportedCost(header string) *money.Micros {
	if header == "" {
		return nil
	}
	if header = strings.TrimPrefix(header, "$"); strings.HasPrefix(header, ".") {
		header = "0" + header
	}
	cost, err := money.ParseCost(header)
	switch {
	case errors.Is(err, money.ErrTooLarge):
		return new(money.Max)
	case err != nil:
		return nil
	}
	return &cost
}

// Quote asks what an input will cost.
func (c *Client) Quote(call *actors.ProviderCall) (money.Micros, error) {
	quoteURL, who := call.Target.Price.QuoteURL, "the quote of "+call.Target.Ref
	_, uri := manifest.SplitURL(quoteURL)
	t := trip{repeatable: true, timeout: call.Target.Service.Limits.Timeout, maxBytes: maxQuoteBytes}
	answer, err := c.send(call, http.MethodPost, quoteURL, httpcall.Request{URI: uri, ContentType: "application/json", Body: call.Input}, t)
	if err != nil {
		return 0, transportFault(who, t, err)
	}
	fields, _ := split(answer.body, "usd")
	if answer.status/100 != 2 {
		failure := *providerFault(call, answer, fields.failure)
		failure.Message = "no price could be quoted: " + failure.Message
		return 0, &failure
	}
	price, err := money.ParseCost(string(bytes.Trim(fields.payload, `"`)))
	switch {
	case errors.Is(err, money.ErrTooLarge):
		return money.Max, nil
	case err != nil:
		return 0, fault.New(fault.BadUpstreamResponse, "%s cannot be used: its usd %v", who, err)
	}
	return price, nil
}

// CheckHealth reports whether the app's health check answers 2xx.
func (c *Client) CheckHealth(ctx context.Context, service *manifest.Service) bool {
	ctx, cancel := context.WithTimeout(ctx, healthCheckTimeout)
	defer cancel()
	request, err := appRequest(ctx, service, service.HealthCheckURL)
	if err != nil {
		return false
	}
	response, err := c.web.Do(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode/100 == 2
}
