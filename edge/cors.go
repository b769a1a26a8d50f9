package edge

import (
	"slices"

	"github.com/valyala/fasthttp"
)

const exposedHeaders = "X-Aiffinity-Request-Id, X-Execution-Id, X-Cache, Age, ETag, Location, Idempotent-Replayed, Retry-After, " +
	"X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset"

// allowOrigin lets a listed origin's pages read the answer, and reports whether it has answered a preflight.
// Keys are never cookies, so credentials are not allowed.
func (x *exchange) allowOrigin() (answered bool) {
	if len(x.edge.config.CORSOrigins) == 0 {
		return false
	}
	x.ctx.Response.Header.Add(fasthttp.HeaderVary, fasthttp.HeaderOrigin)
	origin := string(x.header(fasthttp.HeaderOrigin))
	if origin == "" || !x.edge.allowsOrigin(origin) {
		return false
	}
	x.setHeader(fasthttp.HeaderAccessControlAllowOrigin, origin)
	if !x.ctx.IsOptions() || len(x.header(fasthttp.HeaderAccessControlRequestMethod)) == 0 {
		x.setHeader(fasthttp.HeaderAccessControlExposeHeaders, exposedHeaders)
		return false
	}
	x.setHeader(fasthttp.HeaderAccessControlAllowMethods, "GET, POST, PUT, PATCH, DELETE")
	x.setHeader(fasthttp.HeaderAccessControlAllowHeaders, string(x.header(fasthttp.HeaderAccessControlRequestHeaders)))
	x.setHeader(fasthttp.HeaderAccessControlMaxAge, "600")
	x.ctx.SetStatusCode(fasthttp.StatusNoContent)
	return true
}

func (e *Edge) allowsOrigin(origin string) bool {
	return slices.Contains(e.config.CORSOrigins, origin) || slices.Contains(e.config.CORSOrigins, "*")
}
