package bench

import (
	"crypto/tls"
	"net"
	"net/http"
	"time"

	"github.com/valyala/fasthttp"
)

// dial gives a request and a connection of its own to write it on. A stream read this way costs one goroutine,
// where an http.Client would take three.
func dial(method, url string) (request *http.Request, conn net.Conn, err error) {
	if request, err = http.NewRequest(method, url, nil); err != nil {
		return nil, nil, err
	}
	dialer, secure := &net.Dialer{Timeout: time.Minute}, request.URL.Scheme == "https"
	address := fasthttp.AddMissingPort(request.URL.Host, secure)
	if secure {
		conn, err = tls.DialWithDialer(dialer, "tcp", address, nil)
	} else {
		conn, err = dialer.Dial("tcp", address)
	}
	return request, conn, err
}
