// Package http1 is the HTTP/1.1 client for calls to providers.
//
// It is written by hand for what no library's client tells its caller: whether a request may have been sent, and
// whether anything came on a connection that no request had asked for. It accepts every answer that net/http
// accepts, and a few more that browsers do, but it never reuses a connection after one of those.
package http1

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"os"
	"sync"
	"time"

	"caprun/internal/buffer"
)

// Request is one HTTP request, and the limits on its answer.
type Request struct {
	// Bytes are the whole request, as it goes on the wire.
	Bytes []byte
	// ID is its X-Aiffinity-Request-Id.
	ID string
	// Repeatable says that the provider may see the request twice.
	Repeatable bool
	Timeout    time.Duration
	// MaxBodyBytes bounds the answer's body, decompressed.
	MaxBodyBytes int
	// Owner is whose memory the answer counts against.
	Owner buffer.Owner
	// Transient says that the answer's body may be recycled with its lease.
	Transient bool
	// ReadEvents, if set, takes the place of the Body for an answer that is a stream of events.
	ReadEvents EventReader
	// Context, if set, cuts the request off when it ends.
	Context context.Context
}

// Response is an answer with its body decoded. The Head is set if it came, whatever became of the body.
type Response struct {
	Head
	Body []byte
	// Lease must be released. It is nil for a small body, and after an error.
	Lease *buffer.Lease
	// Sent says that the provider may have got the request.
	Sent bool
}

var readers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 32<<10) }}

// Do sends the request, on a kept connection if one can be trusted with it.
func (p *Pool) Do(request *Request) (Response, error) {
	// A request that cannot be repeated has asked for room before anything was stored for it.
	if request.Repeatable && !p.Budget.AwaitRoom(request.Owner, buffer.BriefWait) {
		return Response{}, ErrNoRoom
	}
	now := time.Now()
	deadline := now.Add(request.Timeout)
	if kept := p.take(now, request.Repeatable); kept != nil {
		response, err := p.exchange(kept, request, deadline)
		lostOnTheWay := errors.Is(err, ErrUnanswered) || errors.Is(err, ErrStray)
		if !lostOnTheWay || response.Sent && !request.Repeatable {
			return response, err
		}
	}
	fresh, err := p.dial(request.Context, deadline)
	if err != nil {
		return Response{}, err
	}
	return p.exchange(fresh, request, deadline)
}

// exchange sends a request, reads its answer, and then keeps or closes the connection.
func (p *Pool) exchange(c *conn, request *Request, deadline time.Time) (response Response, err error) {
	reader := readers.Get().(*bufio.Reader)
	defer readers.Put(reader)
	reader.Reset(c)

	stopWatching := func() (intact bool) { return true }
	if request.Context != nil {
		stopWatching = context.AfterFunc(request.Context, func() { _ = c.socket.Close() })
		defer stopWatching()
	}
	written, quiet, writeErr := c.send(request.Bytes, deadline)
	if !quiet {
		p.discardUnquiet(c, c)
		return Response{}, ErrUnanswered
	}
	response.Sent = written > 0 || writeErr == nil
	// Even after a failed write there may be an answer: a provider can refuse a body without reading it.
	if _, err := reader.Peek(1); err != nil {
		p.discard(c)
		return c.explainSilence(response, err)
	}
	response.Sent = true
	response.Head, err = readHead(reader, bytes.HasPrefix(request.Bytes, []byte("HEAD ")))
	if err == nil && c.answersEarlierRequest(response.requestID, request.ID) {
		response.Head, err = Head{}, ErrStray
		p.distrust()
	}
	if err != nil {
		p.discard(c)
		return response, err
	}
	answered := time.Now()
	body := bodyReader{request: *request, budget: p.Budget, deadline: deadline}
	var whole bool
	if request.ReadEvents != nil && IsEventStream(response.Status, response.ContentType) {
		whole, err = c.readEvents(reader, &response.Head, request.ReadEvents)
		answered = time.Now()
	} else {
		whole, err = body.read(reader, &response.Head)
	}
	switch {
	case !whole || writeErr != nil || !response.reusable || !stopWatching():
		p.discard(c)
	case reader.Buffered() > 0 || c.holdsUnread():
		p.discardUnquiet(c, reader)
	default:
		c.served(request.ID, answered, response.keepAlive)
		p.keep(c)
	}
	if err == nil {
		err = body.decode(response.codings)
	}
	if err != nil {
		body.lease.Release()
		return response, err
	}
	response.Body, response.Lease = body.bytes, body.lease
	return response, nil
}

// explainSilence says why no byte of an answer came.
func (c *conn) explainSilence(response Response, err error) (Response, error) {
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return response, err
	case len(c.earlierIDs) == 0 && refusesHandshake(err):
		// In TLS 1.3 the client finishes first, and hears of a refusal only when it reads.
		return Response{}, HandshakeError{err}
	}
	return response, ErrUnanswered
}
