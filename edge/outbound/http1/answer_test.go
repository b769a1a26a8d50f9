package http1

import (
	"bufio"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	brrr "github.com/molecule-man/go-brrr"
	"github.com/stretchr/testify/require"

	"caprun/internal/buffer"
)

const testLimit = 20_000

// recording is a socket that has been sent these bytes, and then closed.
type recording struct {
	net.Conn
	io.Reader
}

func (r recording) Read(p []byte) (int, error)    { return r.Reader.Read(p) }
func (recording) Write(p []byte) (int, error)     { return len(p), nil }
func (recording) Close() error                    { return nil }
func (recording) SetDeadline(time.Time) error     { return nil }
func (recording) SetReadDeadline(time.Time) error { return nil }
func (recording) QuietNow() bool                  { return true }
func (recording) Quiet() bool                     { return true }

// ours is what the client makes of the bytes, and whether it would use the connection again.
func ours(t *testing.T, wire io.Reader) (response Response, kept bool, err error) {
	budget := buffer.NewBudget(1 << 30)
	pool := NewPool(Config{
		Dial:           func(context.Context) (Socket, error) { return recording{Reader: wire}, nil },
		MaxConnections: 1, Budget: budget, OnSpareAnswer: func() {},
	})
	pool.sweeping = true // no timer is needed
	defer pool.Close()
	response, err = pool.Do(&Request{Bytes: []byte("GET / HTTP/1.1\r\n\r\n"), Timeout: time.Minute, MaxBodyBytes: testLimit})
	response.Lease.Release()
	require.Zero(t, budget.Used())
	return response, len(pool.idle) > 0, err
}

// theirs is what net/http's transport makes of them. The response is nil if it refuses the head.
func theirs(wire string) (response *http.Response, body []byte, kept bool, err error) {
	reader := bufio.NewReader(strings.NewReader(wire))
	for response == nil || response.StatusCode/100 == 1 && response.StatusCode != http.StatusSwitchingProtocols {
		if response, err = http.ReadResponse(reader, nil); err != nil {
			return nil, nil, false, err
		}
	}
	body, err = io.ReadAll(response.Body)
	if err == nil && len(body) > 0 && strings.EqualFold(response.Header.Get("Content-Encoding"), "gzip") {
		var inflated io.Reader
		if inflated, err = gzip.NewReader(bytes.NewReader(body)); err == nil {
			body, err = io.ReadAll(io.LimitReader(inflated, testLimit+1))
		}
		return response, body, !response.Close && reader.Buffered() == 0, err
	}
	return response, body, err == nil && !response.Close && reader.Buffered() == 0, err
}

// holdToNetHTTP checks that what net/http accepts is read the same, and that no connection is kept that it would close.
func holdToNetHTTP(t *testing.T, wire string) {
	got, kept, err := ours(t, strings.NewReader(wire))
	want, body, keptByThem, theirErr := theirs(wire) //nolint:bodyclose // as above
	require.False(t, kept && !keptByThem, "kept a connection that net/http would close: %v", theirErr)
	if want == nil || want.StatusCode < 100 {
		return
	}
	require.Equal(t, want.StatusCode, got.Status)
	for name, value := range map[string]string{
		"X-Cost-Usd": got.Cost, "Retry-After": got.RetryAfter, "Content-Type": got.ContentType,
	} {
		if first := strings.Trim(want.Header.Get(name), " \t"); first != "" {
			require.Equal(t, first, value, name)
		}
	}
	codings := strings.ToLower(strings.Join(want.Header.Values("Content-Encoding"), ","))
	if theirErr == nil && len(body) <= testLimit && (codings == "" || codings == "gzip") {
		require.NoError(t, err)
		require.Equal(t, string(body), string(got.Body))
	}
}

func compressed[W io.WriteCloser](open func(io.Writer) W, text string) string {
	var out strings.Builder
	writer := open(&out)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return out.String()
}

func sized(headers, body string) string {
	return fmt.Sprintf("HTTP/1.1 200 OK\r\n%sContent-Length: %d\r\n\r\n%s", headers, len(body), body)
}

const (
	ok        = "HTTP/1.1 200 OK\r\n"
	inChunks  = "Transfer-Encoding: chunked\r\n\r\n"
	twoChunks = "1\r\nh\r\n1;ext=1\r\ni\r\n0\r\n"
)

var (
	gzipped    = compressed(gzip.NewWriter, "hi")
	rawDeflate = compressed(func(w io.Writer) *flate.Writer { raw, _ := flate.NewWriter(w, 1); return raw }, "hi")
	brotli     = compressed(func(w io.Writer) *brrr.Writer { br, _ := brrr.NewWriter(w, 1); return br }, "hi")
	long       = strings.Repeat("x", testLimit)
)

// In each of these, want is the status, the body, and "kept" if the connection is, or else the status and the error.
var oddAnswers = []struct{ name, wire, want string }{
	{"plain", sized("", "hi"), "200 hi kept"},
	{"at the limit", sized("", long), "200 " + long + " kept"},
	{"no reason phrase", "HTTP/1.1 200\r\nContent-Length: 2\r\n\r\nhi", "200 hi kept"},
	{"bare line feeds", "HTTP/1.1 200 OK\ncontent-length:2\n\nhi", "200 hi kept"},
	{"folded header", ok + "Content-Length:\r\n\t2\r\n\r\nhi", "200 hi kept"},
	{"long header", sized("Set-Cookie: "+strings.Repeat("c", 100<<10)+"\r\n", "hi"), "200 hi kept"},
	{"informational first",
		"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n" + sized("", "hi"), "200 hi kept"},
	{"chunks", ok + inChunks + twoChunks + "\r\n", "200 hi kept"},
	{"old, kept alive", "HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\nContent-Length: 2\r\n\r\nhi", "200 hi kept"},
	{"204 marked gzip", "HTTP/1.1 204 No Content\r\nContent-Encoding: gzip\r\n\r\n", "204  kept"},
	{"empty 201 marked gzip", "HTTP/1.1 201 Created\r\nContent-Encoding: gzip\r\nContent-Length: 0\r\n\r\n", "201  kept"},
	{"no chunks, marked zstd", ok + "Content-Encoding: zstd\r\n" + inChunks + "0\r\n\r\n", "200  kept"},
	{"gzip", sized("Content-Encoding: GZIP\r\n", gzipped), "200 hi kept"},
	{"gzip twice", sized("Content-Encoding: gzip, x-gzip\r\n", compressed(gzip.NewWriter, gzipped)), "200 hi kept"},
	{"deflate", sized("Content-Encoding: deflate\r\n", compressed(zlib.NewWriter, "hi")), "200 hi kept"},
	{"bare deflate", sized("Content-Encoding: deflate\r\n", rawDeflate), "200 hi kept"},
	{"brotli", sized("Content-Encoding: br\r\n", brotli), "200 hi kept"},
	{"a charset for a coding", sized("Content-Encoding: UTF-8\r\n", "hi"), "200 hi kept"},

	{"lower case", "http/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi", "200 hi"},
	{"closing", sized("Connection: TE, Close\r\n", "hi"), "200 hi"},
	{"old", "HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nhi", "200 hi"},
	{"no length", ok + "\r\nhi", "200 hi"},
	{"unreadable length", ok + "Content-Length: -1\r\n\r\nhi", "200 hi"},
	{"two equal lengths", sized("Content-Length: 2\r\n", "hi"), "200 hi"},
	{"a list of equal lengths", ok + "Content-Length: 2, 2\r\n\r\nhi", "200 hi"},
	{"chunks and a length", ok + "Content-Length: 99\r\n" + inChunks + twoChunks + "\r\n", "200 hi"},
	{"chunked twice over", ok + "Transfer-Encoding: chunked\r\n" + inChunks + twoChunks + "\r\n", "200 hi"},
	{"identity transfer", sized("Transfer-Encoding: identity\r\n", "hi"), "200 hi"},
	{"trailers", ok + inChunks + twoChunks + "Checksum: 1\r\n\r\n", "200 hi"},
	{"no line after the last chunk", ok + inChunks + twoChunks, "200 hi"},
	{"lines that are no headers", sized("Oops\r\nBad Name: 1\r\nX: \x00\r\n", "hi"), "200 hi"},
	{"a line break first", "\r\n" + sized("", "hi"), "200 hi"},
	{"204 that announces a body", "HTTP/1.1 204 No Content\r\nContent-Length: 2\r\n\r\n", "204 "},
	{"more than announced", sized("", "hi") + "\r\n", "200 hi"},
	{"answered twice", sized("", "hi") + sized("", "ho"), "200 hi"},

	{"nothing", "", "0 the connection closed with no answer"},
	{"another protocol", "SSH-2.0-OpenSSH\r\n\r\n", "0 it is not valid HTTP"},
	{"cut in the headers", ok + "X-Cost-Usd: 1", "0 unexpected EOF"},
	{"endless headers", ok + strings.Repeat("A: b\r\n", 50_000), "0 its headers are over 256 KiB"},
	{"cut in the body", "HTTP/1.1 403 Forbidden\r\nContent-Length: 9\r\n\r\nno", "403 unexpected EOF"},
	{"cut between chunks", ok + inChunks + "1\r\nh\r\n", "200 unexpected EOF"},
	{"broken chunks", ok + inChunks + "zz\r\nhi\r\n", "200 its chunks are not valid HTTP"},
	{"lengths that differ", sized("Content-Length: 1\r\n", "hi"), "200 its Content-Length headers differ"},
	{"over the limit", sized("", long+"x"), "200 it is larger than its limit of 20000 bytes"},
	{"over the limit, with no length", ok + "\r\n" + long + "x", "200 it is larger than its limit of 20000 bytes"},
}

func TestOddAnswers(t *testing.T) {
	for _, c := range oddAnswers {
		t.Run(c.name, func(t *testing.T) {
			response, kept, err := ours(t, strings.NewReader(c.wire))
			got := fmt.Sprintf("%d %s", response.Status, response.Body)
			if err != nil {
				got += err.Error()
			} else if kept {
				got += " kept"
			}
			require.Equal(t, c.want, got)

			trickled, _, trickledErr := ours(t, iotest.OneByteReader(strings.NewReader(c.wire)))
			require.Equal(t, err, trickledErr)
			require.Equal(t, response.Body, trickled.Body)
			if len(c.wire) < maxHeadBytes {
				holdToNetHTTP(t, c.wire)
			}
		})
	}
}

func TestHeadersCountWhateverBecomesOfTheBody(t *testing.T) {
	const head = "HTTP/1.1 500 Oops\r\nX-Cost-Usd: 0.003\r\nretry-after: 7\r\n"
	for _, rest := range []string{
		"Content-Length: 999999\r\n\r\n", "Content-Length: 9\r\n\r\n{",
		inChunks + "zz\r\n", "Content-Encoding: gzip\r\n\r\nplain",
		"Content-Encoding: gzip\r\n\r\n" + compressed(gzip.NewWriter, long+"x"),
	} {
		response, _, err := ours(t, strings.NewReader(head+rest))
		require.Error(t, err)
		require.Equal(t, "500 0.003 7", fmt.Sprint(response.Status, " ", response.Cost, " ", response.RetryAfter))
	}
}

func FuzzAnswer(f *testing.F) {
	for _, c := range oddAnswers {
		if len(c.wire) < 1000 {
			f.Add(c.wire)
		}
	}
	f.Fuzz(func(t *testing.T, wire string) {
		if len(wire) < 4096 { // net/http's reader has its own limits on longer lines
			holdToNetHTTP(t, wire)
		}
	})
}
