package exchange

import (
	"bytes"
	"cmp"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/valyala/fasthttp"

	"caprun/edge/auth"
	"caprun/edge/input"
	"caprun/internal/fault"
)

const maxSegments = 9

// Route is a method and a path. A segment in braces, such as {app}, is a parameter and matches anything.
type Route struct {
	Method, Pattern string
	segments        []string
}

// Unmatched is the route of a request until one is found for it.
var Unmatched = ParseRoute("* unmatched")

// ParseRoute takes a line such as "GET /v1/apps/{app}".
func ParseRoute(line string) Route {
	method, pattern, _ := strings.Cut(line, " ")
	return Route{Method: method, Pattern: pattern, segments: strings.Split(strings.TrimSuffix(pattern, "/"), "/")[1:]}
}

// Has reports whether the pattern has the parameter, braces included.
func (r *Route) Has(name string) bool { return slices.Contains(r.segments, name) }

// ParsePath takes one of PathReadings, and comes before Matches.
func (x *Exchange) ParsePath(path []byte) error {
	x.Platform, path = CutPlatform(path)
	segments, err := splitPath(x.segments[:0], path)
	x.path, x.segmentCount = path, len(segments)
	return err
}

// CutPlatform takes /p/{pid} off a path that has more after it. No id needs an escape, so none is decoded.
func CutPlatform(path []byte) (platformID, rest []byte) {
	after, found := bytes.CutPrefix(path, []byte(auth.PlatformPrefix))
	if !found {
		return nil, path
	}
	end := bytes.IndexByte(after, '/')
	if end <= 0 || string(after[:end]) == "." || string(after[:end]) == ".." {
		return nil, path
	}
	return after[:end], after[end:]
}

// PathAndQuery is the route's part of the URL, as it was sent.
func (x *Exchange) PathAndQuery() string {
	if query := x.HTTP.URI().QueryString(); len(query) > 0 {
		return string(x.path) + "?" + string(query)
	}
	return string(x.path)
}

// splitPath cuts the path as it was sent, and only then decodes each part. fasthttp's own Path decodes first and
// resolves dots, so an escaped slash could lead to another route than the one that a proxy in front has seen.
// It returns no segments for a path that can match no route.
func splitPath(segments [][]byte, path []byte) ([][]byte, error) {
	path, rooted := bytes.CutPrefix(bytes.TrimSuffix(path, []byte("/")), []byte("/"))
	escaped := bytes.IndexByte(path, '%') >= 0
	for more := rooted; more; {
		var segment []byte
		segment, path, more = bytes.Cut(path, []byte("/"))
		if escaped {
			decoded, err := url.PathUnescape(string(segment))
			if err != nil || strings.ContainsRune(decoded, 0) {
				return nil, fault.New(fault.InvalidParams, "the path has a broken %% escape")
			}
			segment = []byte(decoded)
		}
		if len(segments) == maxSegments || len(segment) == 0 || string(segment) == "." || string(segment) == ".." {
			return nil, nil
		}
		segments = append(segments, segment)
	}
	return segments, nil
}

// Matches reports whether the request's path fits the route's pattern.
func (x *Exchange) Matches(r *Route) bool {
	if x.segmentCount != len(r.segments) {
		return false
	}
	for i, wanted := range r.segments {
		if wanted[0] != '{' && wanted != string(x.segments[i]) {
			return false
		}
	}
	return len(r.segments) > 0 || string(x.path) == "/" // a malformed path has no segments either
}

// SetRoute gives the request a route that it matches. A URL that is not UTF-8 makes the request unreadable.
func (x *Exchange) SetRoute(r *Route) {
	x.Route = r
	x.Unreadable = cmp.Or(x.Unreadable, x.checkURL())
}

// checkURL holds a request's decoded path and query to the rule for JSON bodies, that all text is UTF-8.
func (x *Exchange) checkURL() *fault.Error {
	for _, segment := range x.segments[:x.segmentCount] {
		if !utf8.Valid(segment) {
			return input.NotUTF8("path")
		}
	}
	if len(x.HTTP.URI().QueryString()) == 0 {
		return nil
	}
	for name, value := range x.HTTP.QueryArgs().All() {
		switch {
		case !utf8.Valid(name):
			return input.NotUTF8("query")
		case !utf8.Valid(value):
			return input.NotUTF8(string(name))
		}
	}
	return nil
}

// PathBytes is the segment that the route's pattern calls name, braces included. It is valid until the handler returns.
func (x *Exchange) PathBytes(name string) []byte {
	return x.segments[slices.Index(x.Route.segments, name)]
}

// Path is PathBytes as a string, which may be kept.
func (x *Exchange) Path(name string) string { return string(x.PathBytes(name)) }

// RequestPath is the path as it was sent, for use before a request has a route.
func RequestPath(header *fasthttp.RequestHeader) []byte {
	path, _, _ := bytes.Cut(header.RequestURI(), []byte("?"))
	return path
}
