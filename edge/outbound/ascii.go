package outbound

import (
	"fmt"
	"net/http"
	"strings"
)

// escapeURI percent-encodes what may not stand in a request line, and leaves the rest as the operator wrote it.
func escapeURI(uri string) string {
	forbidden := func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '<' || r == '>' }
	if !strings.ContainsFunc(uri, forbidden) {
		return uri
	}
	var escaped []byte
	for _, b := range []byte(uri) {
		if forbidden(rune(b)) {
			escaped = fmt.Appendf(escaped, "%%%02X", b)
		} else {
			escaped = append(escaped, b)
		}
	}
	return string(escaped)
}

// escapingTransport does the same for net/http, which escapes a path but sends a query as it is.
type escapingTransport struct{ *http.Transport }

func (t escapingTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	if query := escapeURI(request.URL.RawQuery); query != request.URL.RawQuery {
		request = request.Clone(request.Context())
		request.URL.RawQuery = query
	}
	return t.Transport.RoundTrip(request)
}
