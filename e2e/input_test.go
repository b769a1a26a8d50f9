package e2e

import (
	"bytes"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/cmd/caprun/server"
	"caprun/internal/codec"
)

func TestBadInputNamesItsCauseAndField(t *testing.T) {
	w := start(t, acme)
	ann := w.newUser("ann")
	deep := strings.Repeat("[", 10_000) + strings.Repeat("]", 10_000)
	for body, mentions := range map[string][]string{
		`{"params":{"location":}}`:                          {"params.location", "not valid JSON at byte 22"},
		`{"params":{"location":"Lis`:                        {"params.location", "ends too early"},
		`{"params":{}} trailing`:                            {"body", "more text follows"},
		`location=Lisbon`:                                   {"body", "not valid JSON"},
		`[]`:                                                {"body", "must be an object, not an array"},
		`{"params":"Lisbon"}`:                               {"params", "must be an object, not a string"},
		`{"params":{}}`:                                     {"params.location", "is required"},
		`{"params":{"location":5}}`:                         {"params.location", "string, not number"},
		`{"params":{"location":"x","days":[1,"2"]}}`:        {"params.days[1]", "integer, not string"},
		`{"params":{"location":"x","days":[1e999999]}}`:     {"params.days[0]", "digits"},
		`{"params":{"location":"x","location":"y"}}`:        {"params.location", "repeated"},
		`{"params":{"location":"x","l\u006fcation":"y"}}`:   {"params.location", "repeated"},
		`{"params":{"location":"x","a":[{"b":1,"b":2}]}}`:   {"params.a[0].b", "repeated"},
		`{"params":{"location":"x"},"params":{}}`:           {"params", "repeated"},
		`{"params":{"location":"x","deep":` + deep + `}}`:   {"params.deep", "nested more than 128"},
		`{"params":{"location":"` + "\xff" + `"}}`:          {"params.location", "UTF-8"},
		`{"parms":{"location":"x"}}`:                        {"parms", `did you mean "params"`},
		`{"location":"x"}`:                                  {"location", `goes under "params"`},
		`{"input":{"location":"x"}}`:                        {"input", `takes "params"`},
		`{"params":{"location":"x"},"consumer":"a"}`:        {"consumer", "only for history"},
		`{"params":{"location":"x"},"confirmed":"perhaps"}`: {"confirmed", "true or false"},
	} {
		a := ann.execute("acme/checked", body).expectError(400, "INVALID_PARAMS", mentions...)
		require.Less(t, len(a.body), 1000)
	}
	ann.execute("acme/checked", lisbon, "X-Timezone", "Mars/Olympus").expectError(400, "INVALID_PARAMS", "X-Timezone", "Mars/Olympus")
	ann.execute("acme/wether", lisbon).expectError(404, "NOT_FOUND", `did you mean "weather"`)
	ann.execute("nobody/weather", lisbon).expectError(404, "NOT_FOUND", "nobody")
	ann.get(capabilityPath("acme/weather")+"/execute").expectError(405, "METHOD_NOT_ALLOWED", "POST")
	ann.get("/v1/apps/x%2F..%2F..%2Fadmin%2Fplatforms").expectError(404, "NOT_FOUND", "no app")
	ann.get("/v1/apps/../admin/platforms").expectError(404, "NOT_FOUND", "no route")
	require.Zero(t, w.provider.count("checked"))

	ann.execute("acme/checked", "\ufeff"+`{"params":{"location":"x"},"context":{"userId":"usr_other"}}`).expect(200)
	require.Equal(t, ann.id, w.provider.last("checked").json("context.userId").Str)
}

func TestBodyLimit(t *testing.T) {
	w := start(t, acme)
	ann := w.newUser("ann")
	padded := func(size int) string { return lisbon + strings.Repeat(" ", size-len(lisbon)) }
	ann.execute("acme/weather", padded(1<<20)).expect(200)
	for _, size := range []int{1<<20 + 1, 20 << 20} {
		ann.execute("acme/weather", padded(size)).expectError(413, "PAYLOAD_TOO_LARGE", "1048576 bytes")
	}
	chunked := ann.request("POST", capabilityPath("acme/weather")+"/execute", padded(3<<20))
	chunked.ContentLength = -1
	send(t, httpClient, chunked).expectError(413, "PAYLOAD_TOO_LARGE", "1048576 bytes")
	ann.execute("acme/weather", lisbon, "X-Padding", strings.Repeat("x", 33<<10)).expectError(413, "PAYLOAD_TOO_LARGE", "headers")

	w.apply(acme + "#" + strings.Repeat("x", 2<<20)).expect(200)
	ann.post("/v1/admin/apply", padded(2<<20)).expect(403)
}

func TestCompressionBothWays(t *testing.T) {
	w := start(t, acme)
	ann := w.newUser("ann")
	body := `{"params":{"pad":"` + strings.Repeat("x", 5000) + `"}}`
	for _, encoding := range []codec.Encoding{codec.Gzip, codec.Zstd} {
		name := string(encoding)
		for _, ref := range []string{"acme/weather", "acme/transactions"} {
			a := ann.execute(ref, string(encoding.Encode([]byte(body))), "Content-Encoding", name, "Accept-Encoding", "br, "+name).
				expect(200)
			require.Equal(t, name, a.header.Get("Content-Encoding"))
			plain, err := encoding.Decode(a.body, 1<<20)
			require.NoError(t, err)
			require.Contains(t, string(plain), strings.Repeat("x", 5000))
		}
		bomb := encoding.Encode(bytes.Repeat([]byte(" "), 50<<20))
		ann.execute("acme/weather", string(bomb), "Content-Encoding", name).expectError(413, "PAYLOAD_TOO_LARGE", "decompresses")
		ann.execute("acme/weather", body, "Content-Encoding", name).expectError(400, "INVALID_PARAMS", "not valid "+name)
	}
	ann.execute("acme/weather", body, "Content-Encoding", "br").expectError(400, "INVALID_PARAMS", "use gzip or zstd")
	require.Empty(t, ann.execute("acme/weather", body, "Accept-Encoding", "gzip;q=0").expectCache("hit").header.Get("Content-Encoding"))
}

func TestSlowRequestsAreCutOff(t *testing.T) {
	w := start(t, "", with(func(o *server.Options) { o.ReadTimeout = time.Second }))
	for _, unfinished := range atOnce(3, func(i int) error {
		conn, err := net.Dial("tcp", strings.TrimPrefix(w.url, "http://"))
		if err != nil {
			return err
		}
		defer conn.Close()
		_, _ = io.WriteString(conn, []string{"", "GET /healthz HTTP/1.1\r\nHost:",
			"POST /v1/apps HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n{"}[i])
		_ = conn.SetReadDeadline(time.Now().Add(patience))
		_, err = conn.Read(make([]byte, 1))
		return err
	}) {
		require.ErrorIs(t, unfinished, io.EOF)
	}
}

// validJSON reads the y_ files of nst/JSONTestSuite.
func validJSON(t *testing.T) map[string]string {
	files, err := filepath.Glob(filepath.Join(publicData(t, "json-valid"), "*.json"))
	require.NoError(t, err)
	require.NotEmpty(t, files)
	values := map[string]string{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		values[filepath.Base(file)] = string(text)
	}
	return values
}

func TestEveryValidJSONPassesThrough(t *testing.T) {
	values := validJSON(t)
	w := start(t, acme)
	ann := w.newUser("ann").trusted()
	for name, value := range values {
		arguments := `{"location":"` + name + `","value":` + value + `}`
		for _, ref := range []string{"acme/weather", "acme/rates", "acme/transactions"} {
			require.Contains(t, string(ann.execute(ref, `{"params":`+arguments+`}`).expect(200).body), arguments, name)
		}
		for range 2 { // the second answer comes from the store
			a := ann.execute("acme/task", `{"confirmed":true,"input":`+arguments+`}`, "Idempotency-Key", name).expect(200)
			require.Contains(t, strings.Join(strings.Fields(string(a.body)), ""), strings.Join(strings.Fields(arguments), ""), name)
		}
		if checked := ann.execute("acme/checked", `{"params":`+arguments+`}`); strings.Contains(name, "duplicated_key") {
			checked.expectError(400, "INVALID_PARAMS", "repeated")
		} else {
			require.Contains(t, string(checked.expect(200).body), arguments, name)
		}
	}
}
