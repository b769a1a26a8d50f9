package http1

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"caprun/internal/buffer"
)

// Read takes an answer that net/http has got, under the limits and the budget that a Pool would read it with.
func Read(from *http.Response, request *Request, budget *buffer.Budget, deadline time.Time) (Response, error) {
	var text strings.Builder
	text.WriteString("HTTP/1.1 " + strconv.Itoa(from.StatusCode) + "\n")
	for name, values := range from.Header {
		for _, value := range values {
			text.WriteString(name + ": " + value + "\n")
		}
	}
	head, err := parseHead(text.String(), false)
	response := Response{Head: head, Sent: true}
	if err != nil {
		return response, err
	}
	body := bodyReader{request: *request, budget: budget, deadline: deadline}
	if err = body.readToEnd(from.Body, body.wireLimit(&head)); err == nil {
		err = body.decode(head.codings)
	}
	if err != nil {
		body.lease.Release()
		return response, err
	}
	response.Body, response.Lease = body.bytes, body.lease
	return response, nil
}
