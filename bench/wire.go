package bench

import (
	"bufio"
	"fmt"
	"net"
	"time"

	"github.com/valyala/fasthttp"
)

const wireTimeout = 30 * time.Second

// Request is a POST, and a part of the right answer to it.
type Request struct {
	Path, Key, Body, Echo string
	// Headers are further lines, each with its CRLF.
	Headers string
}

// Encode gives the request as it is sent.
func (r Request) Encode(host string) []byte {
	const form = "POST %s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\n%s" +
		"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s"
	return fmt.Appendf(nil, form, r.Path, host, r.Key, r.Headers, len(r.Body), r.Body)
}

type encoded struct{ text, echo []byte }

// wire is a connection for requests that were encoded beforehand. It costs less than a worker, which an open loop
// needs: one that runs out of CPU measures itself.
type wire struct {
	address  string
	conn     net.Conn
	reader   *bufio.Reader
	renewed  time.Time
	response fasthttp.Response
}

// exchange leaves the answer in w.response.
func (w *wire) exchange(request []byte, now time.Time) (err error) {
	if w.conn == nil {
		if w.conn, err = net.DialTimeout("tcp", w.address, wireTimeout); err != nil {
			return err
		}
		w.reader, w.renewed = bufio.NewReader(w.conn), time.Time{}
	}
	if now.Sub(w.renewed) > time.Second {
		w.renewed, err = now, w.conn.SetDeadline(now.Add(wireTimeout))
	}
	if err == nil {
		_, err = w.conn.Write(request)
	}
	if err == nil {
		err = w.response.Read(w.reader)
	}
	if err != nil || w.response.ConnectionClose() {
		w.close()
	}
	return err
}

func (w *wire) close() {
	if w.conn != nil {
		_ = w.conn.Close()
		w.conn = nil
	}
}
