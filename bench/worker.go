package bench

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/bench/provider"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

var (
	errWrongAnswer = errors.New("wrong answer")
	errRateLimited = errors.New("rate limited")
)

// worker is one connection.
type worker struct {
	// run differs from one scenario's run to the next.
	run      string
	client   *fasthttp.HostClient
	baseURL  string
	timeout  time.Duration
	request  fasthttp.Request
	response fasthttp.Response
	expected []byte
}

func newWorker(serverURL, run string, timeout time.Duration) *worker {
	server, _ := url.Parse(serverURL) // the set-up has used it
	secure := server.Scheme == "https"
	return &worker{run: run, baseURL: strings.TrimRight(serverURL, "/"), timeout: timeout, client: &fasthttp.HostClient{
		Addr: fasthttp.AddMissingPort(server.Host, secure), IsTLS: secure, DialDualStack: true,
		MaxConns: 1, MaxIdemponentCallAttempts: 1, WriteTimeout: timeout, NoDefaultUserAgentHeader: true,
	}}
}

// post sends a request and leaves its answer in w.response. Errors are worded so that like ones count together.
func (w *worker) post(path, key, body string, wantedStatus int) error {
	defer w.request.Reset()
	w.request.SetRequestURI(w.baseURL + path)
	w.request.Header.SetMethod(fasthttp.MethodPost)
	w.request.Header.SetContentType("application/json")
	w.request.Header.Set(fasthttp.HeaderAuthorization, "Bearer "+key)
	w.request.SetBodyString(body)
	if err := w.client.DoTimeout(&w.request, &w.response, w.timeout); err != nil {
		return withoutAddresses(err)
	}
	switch status := w.response.StatusCode(); status {
	case wantedStatus:
		return nil
	case fasthttp.StatusTooManyRequests:
		return errRateLimited
	default:
		var envelope struct {
			Error fault.Error `json:"error"`
		}
		_ = rawjson.Unmarshal(w.response.Body(), &envelope) // a proxy's error has no code
		return fmt.Errorf("HTTP %d %s", status, envelope.Error.Code)
	}
}

func withoutAddresses(err error) error {
	if network, ok := errors.AsType[*net.OpError](err); ok {
		return network.Err
	}
	return err
}

// expectEcho checks that the last answer is the provider's answer to this user and these arguments.
func (w *worker) expectEcho(userID, arguments string) error {
	w.expected = provider.AppendEcho(w.expected[:0], []byte(userID), []byte(arguments))
	if body := w.response.Body(); !bytes.Contains(body, []byte(`{"status":"ok"`)) || !bytes.Contains(body, w.expected) {
		return errWrongAnswer
	}
	return nil
}
