package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/require"

	"caprun/cmd/caprun/server"
)

// wire is a connection on which a test writes the requests itself.
type wire struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func (w *world) dial(requests string) *wire {
	conn, err := net.Dial("tcp", strings.TrimPrefix(w.url, "http://"))
	require.NoError(w.t, err)
	w.t.Cleanup(func() { conn.Close() })
	require.NoError(w.t, conn.SetDeadline(time.Now().Add(2*patience)))
	_, err = io.WriteString(conn, requests)
	require.NoError(w.t, err)
	return &wire{conn, w.t, bufio.NewReader(conn)}
}

// head reads the next answer's head, and leaves its body unread.
func (c *wire) head() *http.Response {
	response, err := http.ReadResponse(c.reader, nil)
	require.NoError(c.t, err)
	return response
}

func (c *wire) answer() (status int, body string) {
	response := c.head()
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(c.t, err)
	return response.StatusCode, string(text)
}

func (c client) rawPost(path, body string) string {
	const form = "POST %s HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s"
	return fmt.Sprintf(form, path, c.key, len(body), body)
}

func TestPipelinedRefusalsKeepTheirPlace(t *testing.T) {
	w := start(t, acme)
	first := w.newUser("ann").rawPost(capabilityPath("acme/weather")+"/execute", lisbon)
	for refused, want := range map[string]int{
		"POST /v1/me HTTP/1.1\r\nHost: h\r\nContent-Length: 9999999\r\n\r\n{":              413,
		"GET /v1/me HTTP/1.1\r\nHost: h\r\nX: " + strings.Repeat("x", 40<<10) + "\r\n\r\n": 413,
		"NOT HTTP\r\n\r\n" + strings.Repeat("x", 100<<10):                                  400,
	} {
		c := w.dial(first + first + refused)
		for _, want := range []int{200, 200, want} {
			status, body := c.answer()
			require.Equal(t, want, status, body)
		}
	}
}

func TestLongHeadersAndTheIdleTimeout(t *testing.T) {
	w := start(t, "", with(func(o *server.Options) { o.IdleTimeout = 100 * time.Millisecond }))
	c := w.dial("GET /console HTTP/1.1\r\nHost: h\r\nCookie: a=" + strings.Repeat("x", 32<<10-100) + "\r\n\r\n")
	status, _ := c.answer()
	require.Equal(t, 200, status)
	_, err := c.reader.ReadByte()
	require.ErrorIs(t, err, io.EOF)
}

func TestBackupForAnOldClientHasNoChunks(t *testing.T) {
	w := start(t, acme, onPebble)
	status, body := w.dial("GET /v1/admin/backup HTTP/1.0\r\nAuthorization: Bearer " + adminToken + "\r\n\r\n").answer()
	require.Equal(t, 200, status)
	archive, err := zstd.NewReader(strings.NewReader(body))
	require.NoError(t, err)
	defer archive.Close()
	size, err := io.Copy(io.Discard, archive)
	require.NoError(t, err)
	require.Positive(t, size)
}
