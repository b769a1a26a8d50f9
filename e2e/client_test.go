package e2e

import (
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

var httpClient = &http.Client{
	Timeout:       2 * patience,
	Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 64},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// client calls a world's server with one key.
type client struct {
	w   *world
	key string
}

type answer struct {
	t      *testing.T
	status int
	header http.Header
	body   []byte
	// err is set if no answer came.
	err error
}

// request takes headers as names and values in turn.
func (c client) request(method, path, body string, headers ...string) *http.Request {
	request, err := http.NewRequest(method, c.w.url+path, strings.NewReader(body))
	require.NoError(c.w.t, err)
	if c.key != "" {
		request.Header.Set("Authorization", "Bearer "+c.key)
	}
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	return request
}

func (c client) do(method, path, body string, headers ...string) *answer {
	return send(c.w.t, httpClient, c.request(method, path, body, headers...))
}

// send also holds the exchange to the OpenAPI description, which makes every test a test of that.
func send(t *testing.T, through *http.Client, request *http.Request) *answer {
	response, err := through.Do(request)
	if err != nil {
		return &answer{t: t, err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	a := &answer{t: t, status: response.StatusCode, header: response.Header, body: body, err: err}
	a.checkDescribed(request)
	return a
}

func (c client) get(path string) *answer         { return c.do("GET", path, "") }
func (c client) put(path, body string) *answer   { return c.do("PUT", path, body) }
func (c client) patch(path, body string) *answer { return c.do("PATCH", path, body) }
func (c client) delete(path string) *answer      { return c.do("DELETE", path, "") }

func (c client) post(path, body string, headers ...string) *answer {
	return c.do("POST", path, body, headers...)
}

// capabilityPath takes a reference such as acme/weather.
func capabilityPath(ref string) string {
	return "/v1/apps/" + strings.Replace(ref, "/", "/capabilities/", 1)
}

func (c client) execute(ref, body string, headers ...string) *answer {
	return c.post(capabilityPath(ref)+"/execute", body, headers...)
}

func (a *answer) expect(status int) *answer {
	a.t.Helper()
	require.NoError(a.t, a.err)
	require.Equal(a.t, status, a.status, "%.2000s", a.body)
	return a
}

// expectError checks the whole envelope, and that its message says each of the things.
func (a *answer) expectError(status int, code string, mentions ...string) *answer {
	a.t.Helper()
	a.expect(status)
	require.Equal(a.t, "error", a.text("status"), "%s", a.body)
	require.Equal(a.t, code, a.text("error.code"), "%s", a.body)
	require.True(a.t, a.json("error.retryable").IsBool(), "%s", a.body)
	require.NotEmpty(a.t, a.text("error.message"))
	require.Regexp(a.t, "^req_", a.header.Get("X-Aiffinity-Request-Id"))
	for _, mention := range mentions {
		require.Contains(a.t, a.text("error.message"), mention)
	}
	return a
}

func (a *answer) expectCache(status string) *answer {
	a.t.Helper()
	require.Equal(a.t, status, a.expect(200).header.Get("X-Cache"))
	return a
}

func (a *answer) json(path string) gjson.Result { return gjson.GetBytes(a.body, path) }
func (a *answer) text(path string) string       { return a.json(path).String() }
func (a *answer) number(path string) int        { return int(a.json(path).Int()) }
func (a *answer) executionPath() string         { return "/v1/executions/" + a.header.Get("X-Execution-Id") }

func (a *answer) numberHeader(name string) int {
	a.t.Helper()
	number, err := strconv.Atoi(a.header.Get(name))
	require.NoError(a.t, err, name)
	return number
}

func countStatuses(answers []*answer) map[int]int {
	counts := map[int]int{}
	for _, a := range answers {
		counts[a.status]++
	}
	return counts
}
