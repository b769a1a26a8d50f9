package fault

import (
	"maps"
	"net/http"
	"slices"
)

// Code names a kind of failure on the wire.
type Code string

// The codes that providers and caprun share.
const (
	InvalidParams       Code = "INVALID_PARAMS"
	AuthExpired         Code = "AUTH_EXPIRED"
	PermissionDenied    Code = "PERMISSION_DENIED"
	NotFound            Code = "NOT_FOUND"
	Conflict            Code = "CONFLICT"
	RateLimited         Code = "RATE_LIMITED"
	InternalError       Code = "INTERNAL_ERROR"
	UpstreamUnavailable Code = "UPSTREAM_UNAVAILABLE"
)

// The codes that only caprun gives.
const (
	Unauthenticated     Code = "UNAUTHENTICATED"
	ReauthRequired      Code = "REAUTH_REQUIRED"
	PolicyDenied        Code = "POLICY_DENIED"
	NoBudget            Code = "NO_BUDGET"
	BudgetExhausted     Code = "BUDGET_EXHAUSTED"
	WalletEmpty         Code = "WALLET_EMPTY"
	MethodNotAllowed    Code = "METHOD_NOT_ALLOWED"
	PayloadTooLarge     Code = "PAYLOAD_TOO_LARGE"
	BadUpstreamResponse Code = "BAD_UPSTREAM_RESPONSE"
	Overloaded          Code = "OVERLOADED"
	UpstreamTimeout     Code = "UPSTREAM_TIMEOUT"
)

var traits = map[Code]struct {
	status              int
	retryable, provider bool
}{
	InvalidParams:       {status: http.StatusBadRequest, provider: true},
	AuthExpired:         {status: http.StatusUnauthorized, provider: true},
	PermissionDenied:    {status: http.StatusForbidden, provider: true},
	NotFound:            {status: http.StatusNotFound, provider: true},
	Conflict:            {status: http.StatusConflict, provider: true},
	RateLimited:         {status: http.StatusTooManyRequests, provider: true, retryable: true},
	InternalError:       {status: http.StatusInternalServerError, provider: true, retryable: true},
	UpstreamUnavailable: {status: http.StatusServiceUnavailable, provider: true, retryable: true},
	Unauthenticated:     {status: http.StatusUnauthorized},
	ReauthRequired:      {status: http.StatusUnauthorized},
	PolicyDenied:        {status: http.StatusPaymentRequired},
	NoBudget:            {status: http.StatusPaymentRequired},
	BudgetExhausted:     {status: http.StatusPaymentRequired},
	WalletEmpty:         {status: http.StatusPaymentRequired},
	MethodNotAllowed:    {status: http.StatusMethodNotAllowed},
	PayloadTooLarge:     {status: http.StatusRequestEntityTooLarge},
	BadUpstreamResponse: {status: http.StatusBadGateway},
	Overloaded:          {status: http.StatusServiceUnavailable, retryable: true},
	UpstreamTimeout:     {status: http.StatusGatewayTimeout, retryable: true},
}

// Codes lists every code, in alphabetical order.
func Codes() []Code { return slices.Sorted(maps.Keys(traits)) }

// Status is the HTTP status that the code is answered with.
func (c Code) Status() int { return traits[c].status }

// Retryable reports whether the same request may succeed later.
func (c Code) Retryable() bool { return traits[c].retryable }

// OpenToProviders reports whether a provider may give the code. The rest would let it pose as caprun.
func (c Code) OpenToProviders() bool { return traits[c].provider }

// ForStatus classes a provider's failure that came without a known code.
func ForStatus(status int) Code {
	switch status {
	case http.StatusUnauthorized:
		return AuthExpired
	case http.StatusForbidden:
		return PermissionDenied
	case http.StatusNotFound, http.StatusGone:
		return NotFound
	case http.StatusConflict:
		return Conflict
	case http.StatusTooManyRequests:
		return RateLimited
	case http.StatusInternalServerError:
		return InternalError
	case http.StatusRequestTimeout, http.StatusGatewayTimeout:
		return UpstreamTimeout
	}
	switch status / 100 {
	case 4:
		return InvalidParams
	case 5:
		return UpstreamUnavailable
	}
	return BadUpstreamResponse
}
