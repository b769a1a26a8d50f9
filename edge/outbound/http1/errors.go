package http1

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
)

// Why a request has no answer.
var (
	ErrUnanswered = errors.New("the connection closed with no answer")
	ErrStray      = errors.New("it sent an answer that belongs to an earlier request")
	ErrPoolFull   = errors.New("too many connections")
	ErrNoRoom     = errors.New("too many bodies are in memory")
)

// MalformedError is an answer that is not HTTP, or whose end cannot be found. Its text quotes none of the bytes.
type MalformedError string

func (e MalformedError) Error() string { return string(e) }

// TooLargeError is a body over its limit, which is the error's value in bytes.
type TooLargeError int

func (e TooLargeError) Error() string {
	return fmt.Sprintf("it is larger than its limit of %d bytes", int(e))
}

// EncodingError is a body that came whole, and does not decompress.
type EncodingError struct{ error }

// HandshakeError is a TLS handshake that failed, so the provider has read no request.
type HandshakeError struct{ error }

func (e HandshakeError) Unwrap() error { return e.error }

// Alert is the text of the TLS alert that a peer ended the connection with, or empty. crypto/tls gives it no type.
func Alert(err error) string {
	if remote, ok := errors.AsType[*net.OpError](err); ok && remote.Op == "remote error" {
		return strings.TrimPrefix(remote.Err.Error(), "tls: ")
	}
	return ""
}

// refusesHandshake is true for the alerts that a server sends only while it has read no application data.
func refusesHandshake(err error) bool {
	alert := Alert(err)
	return strings.Contains(alert, "certificate") || slices.Contains([]string{"handshake failure", "access denied"}, alert)
}
