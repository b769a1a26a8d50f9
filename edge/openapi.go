package edge

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"github.com/valyala/fasthttp"

	"caprun/edge/openapi"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

const apiSummary = "caprun runs providers' capabilities for a platform's end users. Bodies may be sent and received with gzip or zstd. " +
	"In a request, a null field counts as absent, and an unknown one is ignored unless it looks misspelt or misplaced. " +
	"Amounts are US dollars, in whole micro-dollars."

// The names of the security schemes.
const (
	adminScheme    = "adminToken"
	platformScheme = "platformKey"
	userScheme     = "endUserKey"
	appScheme      = "appToken"
	streamScheme   = "streamToken"
)

// serveOpenAPI builds the description on first use, so that starting does not pay for it.
func (e *Edge) serveOpenAPI() func(*exchange) error {
	text := sync.OnceValue(func() rawjson.Value { return rawjson.MustMarshal(e.describe()) })
	return func(x *exchange) error {
		x.writeRaw(fasthttp.StatusOK, text())
		return nil
	}
}

// describe completes each operation with what its route knows: whose key it takes, and how it fails.
func (e *Edge) describe() *openapi.Document {
	info := openapi.Info{Title: "caprun", Version: cmp.Or(e.config.Version, "dev"), Description: apiSummary}
	d := openapi.New(info, cmp.Or(strings.TrimRight(e.config.PublicURL, "/"), "/"))
	d.Components.SecuritySchemes = securitySchemes()
	describeShapes(d)
	describeOperations(d)

	requestID := openapi.Header("X-Aiffinity-Request-Id", openapi.Text(), "")
	requestID.Required = true
	failure := func(name, description string, envelope any) *openapi.Response {
		response := &openapi.Response{Description: description, Content: map[string]openapi.Media{openapi.JSON: {Schema: d.Of(envelope)}}}
		retryAfter := openapi.Header(fasthttp.HeaderRetryAfter, d.Of(0), "Seconds, when waiting would help.")
		return d.Share(name, response.Sets(requestID, retryAfter).Sets(usageHeaders(d)...))
	}
	usual := failure("Failure", "A failure. Its code decides the status.", fault.Envelope{})
	underAPI := failure("AssistantFailure", "A failure under /api.", apiError{})

	for _, r := range e.routes {
		operation := d.Paths[r.pattern][strings.ToLower(r.method)]
		if operation == nil {
			continue
		}
		failed := usual
		if strings.HasPrefix(r.pattern, apiPrefix) {
			failed = underAPI
			operation.Sets(usageHeaders(d)...)
		}
		operation.Sets(requestID)
		operation.Security, operation.Responses["4XX"], operation.Responses["5XX"] = r.security(), failed, failed
	}
	return d
}

func securitySchemes() map[string]openapi.SecurityScheme {
	bearer := func(description string) openapi.SecurityScheme {
		return openapi.SecurityScheme{Type: "http", Scheme: "bearer", Description: description}
	}
	return map[string]openapi.SecurityScheme{
		adminScheme:    bearer("The operator's token."),
		platformScheme: bearer("A platform's key, " + apikey.PlatformPrefix + "..."),
		userScheme:     bearer("An end user's key, " + apikey.EndUserPrefix + "..., with the scopes that the operation lists."),
		appScheme:      bearer("From POST /v1/providers/auth/token."),
		streamScheme:   {Type: "apiKey", In: "query", Name: "token", Description: "From POST /v1/stream-tokens. It only opens streams."},
	}
}

// security lists the credentials of which any one will do.
func (r *route) security() []openapi.Requirement {
	one := func(scheme string, scopes ...string) []openapi.Requirement {
		return []openapi.Requirement{{scheme: scopes}}
	}
	owners := slices.Concat(one(platformScheme), one(adminScheme))
	var scopes []string
	// Rate-limited routes check the scope themselves, to give the allowance with the refusal; so does run.
	if r.access == inference || r.limited || r.pattern == "/v1/capabilities/run" {
		scopes = []string{string(apikey.Inference)}
	}
	switch r.access {
	case anyKey:
		if strings.HasPrefix(r.pattern, apiPrefix) && r.method != fasthttp.MethodGet {
			return owners
		}
		return slices.Concat(one(userScheme), owners)
	case admin:
		return one(adminScheme)
	case platformOwner:
		return owners
	case anyUser, inference:
		if r.streams {
			return slices.Concat(one(userScheme, scopes...), one(streamScheme))
		}
		return one(userScheme, scopes...)
	case confirmer:
		return slices.Concat(one(userScheme, string(apikey.Confirm)), owners)
	case app:
		return one(appScheme)
	case open:
	}
	return nil
}
