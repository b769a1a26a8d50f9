package edge

import (
	"bytes"
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/valyala/fasthttp"

	"caprun/internal/fault"
)

const maxSegments = 8

type route struct {
	method, pattern string
	segments        []string
	access          access
	handle          func(*exchange) error
	// limited routes give the allowance on every answer, so they also see the requests that could not be read.
	limited bool
	// streams routes take a stream token.
	streams bool
	// bulky routes read stored bodies, and so need room before they start.
	bulky bool

	requests *prometheus.CounterVec
	ok       func() prometheus.Counter
	seconds  func() prometheus.Observer
}

// route makes one from a line such as "GET /v1/apps/{app}".
func (e *Edge) route(line string, access access, handle func(*exchange) error) *route {
	method, pattern, _ := strings.Cut(line, " ")
	r := &route{method: method, pattern: pattern, segments: strings.Split(pattern, "/")[1:], access: access, handle: handle}
	r.requests = e.Metrics.Requests.MustCurryWith(prometheus.Labels{"route": line})
	// A route has no series until it is used.
	r.ok = sync.OnceValue(func() prometheus.Counter { return r.requests.WithLabelValues("200") })
	r.seconds = sync.OnceValue(func() prometheus.Observer { return e.Metrics.RequestSeconds.WithLabelValues(line) })
	return r
}

func (r *route) rateLimited() *route {
	r.limited = true
	return r
}

func (r *route) streaming() *route {
	r.streams = true
	return r
}

func (r *route) readingBodies() *route {
	r.bulky = true
	return r
}

func (r *route) count(status int, took time.Duration) {
	r.seconds().Observe(took.Seconds())
	if status == fasthttp.StatusOK {
		r.ok().Inc()
	} else {
		r.requests.WithLabelValues(strconv.Itoa(status)).Inc()
	}
}

func (r *route) matches(segments [][]byte) bool {
	if len(segments) != len(r.segments) {
		return false
	}
	for i, wanted := range r.segments {
		if wanted[0] != '{' && wanted != string(segments[i]) {
			return false
		}
	}
	return true
}

func (e *Edge) match(x *exchange) error {
	path := x.ctx.URI().PathOriginal()
	segments, err := splitPath(x.segments[:0], path)
	if err != nil {
		return err
	}
	method := x.ctx.Method()
	var allowed []string
	for _, r := range e.routes {
		switch {
		case !r.matches(segments):
		case r.method == string(method) || r.method == fasthttp.MethodGet && x.ctx.IsHead() && !r.streams:
			x.route = r
			x.unreadable = cmp.Or(x.unreadable, x.checkURL(segments))
			return nil
		default:
			allowed = append(allowed, r.method)
		}
	}
	if len(allowed) == 0 {
		return fault.New(fault.NotFound, "there is no route %.200q", path)
	}
	x.setHeader(fasthttp.HeaderAllow, strings.Join(allowed, ", "))
	return fault.New(fault.MethodNotAllowed, "this route takes %s, not %.20s", strings.Join(allowed, " or "), method)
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

// pathBytes is the segment that the route's pattern calls name, braces included. It is valid until the handler returns.
func (x *exchange) pathBytes(name string) []byte {
	return x.segments[slices.Index(x.route.segments, name)]
}

func (x *exchange) path(name string) string { return string(x.pathBytes(name)) }

func requestPath(header *fasthttp.RequestHeader) []byte {
	path, _, _ := bytes.Cut(header.RequestURI(), []byte("?"))
	return path
}
