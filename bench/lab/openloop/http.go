package openloop

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	"github.com/valyala/fasthttp"
)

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

type answer struct {
	status                int
	hasRetryAfter, closes bool
	body                  []byte
}

var errMalformed = errors.New("an answer that is not HTTP with a right Content-Length")

// parseAnswer reads only the headers that are counted. The servers that are measured always send a Content-Length.
func parseAnswer(text []byte) (a answer, whole bool, err error) {
	head, body, found := bytes.Cut(text, []byte("\r\n\r\n"))
	if !found {
		return a, false, nil
	}
	const statusAt = len("HTTP/1.1 ")
	if len(head) < statusAt+3 {
		return a, false, errMalformed
	}
	a.status, err = strconv.Atoi(string(head[statusAt:][:3]))
	length := -1
	for line := range bytes.Lines(head) {
		name, value, _ := bytes.Cut(line, []byte(":"))
		value = bytes.TrimSpace(value)
		switch {
		case equalFold(name, fasthttp.HeaderContentLength):
			length, _ = fasthttp.ParseUint(value) // -1 if it is no number
		case equalFold(name, fasthttp.HeaderRetryAfter):
			_, notSeconds := fasthttp.ParseUint(value)
			a.hasRetryAfter = notSeconds == nil
		case equalFold(name, fasthttp.HeaderConnection):
			a.closes = equalFold(value, "close")
		}
	}
	if err != nil || len(body) > length {
		return a, false, errMalformed
	}
	a.body = body
	return a, len(body) == length, nil
}

func equalFold(text []byte, word string) bool {
	return len(text) == len(word) && bytes.EqualFold(text, []byte(word))
}
