package outbound

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/internal/codec"
	"caprun/internal/fault"
)

const (
	maxHeaderBytes = 32 << 10
	// A connection that was in use this recently is trusted without a look, for a request that can be sent again.
	trustedIdle = time.Second
)

var costHeader = []byte("X-Cost-Usd")

var readers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, maxHeaderBytes) }}

// trip is one HTTP request and the limits on its answer.
type trip struct {
	request []byte
	// repeatable says that the provider may see the request twice.
	repeatable bool
	timeout    time.Duration
	maxBytes   int
}

// reply is an HTTP answer with its body decoded. The status is set if the headers came, even when the body did not.
type reply struct {
	status int
	body   []byte
	// sent says that the provider may have got the request.
	sent                          bool
	retryAfter, cost, contentType string
}

// errUnanswered marks a connection that ended before the first byte of an answer.
var errUnanswered = errors.New("the connection closed with no answer")

// malformedError is an answer that came, but cannot be read.
type malformedError struct{ error }

func (p *pool) roundTrip(t trip) (reply, error) {
	now := time.Now()
	deadline, checkBefore := now.Add(t.timeout), now
	if t.repeatable {
		checkBefore = now.Add(-trustedIdle)
	}
	if conn := p.take(checkBefore); conn != nil {
		answer, err := p.exchange(conn, t, now, deadline)
		if !t.repeatable || !errors.Is(err, errUnanswered) {
			return answer, err
		}
	}
	conn, err := p.dial(deadline)
	if err != nil {
		return reply{}, err
	}
	return p.exchange(conn, t, now, deadline)
}

func (p *pool) exchange(conn *connection, t trip, started, deadline time.Time) (answer reply, err error) {
	reader, response := readers.Get().(*bufio.Reader), fasthttp.AcquireResponse()
	defer readers.Put(reader)
	defer fasthttp.ReleaseResponse(response)
	reader.Reset(conn)
	answer.sent = true

	if err = conn.SetDeadline(deadline); err == nil {
		_, err = conn.Write(t.request)
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		// Even after a failed write there may be an answer: a provider can refuse a body without reading it.
		if _, err = reader.Peek(1); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			err = errUnanswered
		}
	}
	if err == nil {
		err = readResponse(reader, response, t.maxBytes, &answer)
	}
	if err != nil || response.ConnectionClose() || reader.Buffered() > 0 {
		p.discard(conn)
	} else {
		p.keep(conn, started)
	}
	return answer, err
}

func readResponse(reader *bufio.Reader, response *fasthttp.Response, maxBytes int, answer *reply) error {
	// Compressing what does not compress adds a little, so the limit on the wire is slightly wider.
	err := response.ReadLimitBody(reader, maxBytes+maxBytes/100+64)
	if err == nil || errors.Is(err, fasthttp.ErrBodyTooLarge) {
		answer.status = response.StatusCode()
	}
	switch {
	case errors.Is(err, fasthttp.ErrBodyTooLarge):
		return codec.ErrTooLarge
	case isNetworkError(err):
		return err
	case err != nil:
		return malformedError{errors.New("it is not valid HTTP")} // the parser's own text quotes the bytes
	}
	if answer.status >= fasthttp.StatusBadRequest {
		answer.retryAfter = string(response.Header.Peek(fasthttp.HeaderRetryAfter))
	}
	answer.cost = string(response.Header.PeekCanonical(costHeader))
	if contentType := response.Header.ContentType(); !bytes.HasPrefix(contentType, []byte("application/json")) {
		answer.contentType = string(contentType)
	}
	encoding, err := codec.Named(response.Header.ContentEncoding())
	if err == nil {
		answer.body, err = encoding.Decode(response.Body(), maxBytes)
	}
	if err != nil && !errors.Is(err, codec.ErrTooLarge) {
		return malformedError{err}
	}
	if encoding == codec.Identity {
		answer.body = bytes.Clone(answer.body)
	}
	return err
}

func isNetworkError(err error) bool {
	if err == nil {
		return false
	}
	_, network := errors.AsType[net.Error](err)
	return network || errors.Is(err, fasthttp.ErrTimeout) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// transportFault words a failed trip. It names no address, since end users read it.
func transportFault(who string, t trip, err error) *fault.Error {
	if malformed, ok := errors.AsType[malformedError](err); ok {
		return fault.New(fault.BadUpstreamResponse, "the answer of %s cannot be read: %v", who, malformed.error)
	}
	network, _ := errors.AsType[net.Error](err)
	_, unresolved := errors.AsType[*net.DNSError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	reason := "the connection was cut"
	switch {
	case errors.Is(err, codec.ErrTooLarge):
		return fault.New(fault.BadUpstreamResponse, "the answer of %s is larger than its limit of %d bytes", who, t.maxBytes)
	case errors.Is(err, errPoolFull), errors.Is(err, syscall.EMFILE):
		return fault.New(fault.Overloaded, "caprun cannot open another connection to %s", who)
	case errors.Is(err, fasthttp.ErrTimeout), network != nil && network.Timeout():
		return fault.New(fault.UpstreamTimeout, "%s did not answer within %v", who, t.timeout)
	case errors.Is(err, errUnanswered):
		reason = errUnanswered.Error()
	case errors.Is(err, syscall.ECONNREFUSED):
		reason = "the connection was refused"
	case unresolved:
		reason = "its host name does not resolve"
	case untrusted:
		reason = "its TLS certificate is not trusted"
	case notTLS:
		reason = "it does not speak TLS"
	}
	return fault.New(fault.UpstreamUnavailable, "%s is unavailable: %s", who, reason)
}
