package actors

import (
	"context"
	"errors"
	"io"
	"time"

	"caprun/internal/buffer"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/oauth"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// MaxCallsPerApp is how many connections there may be to one app.
const MaxCallsPerApp = 2048

// ErrStreamFinished is a realtime provider's word that its stream is over, and must not be opened again.
var ErrStreamFinished = errors.New("the provider has finished the stream")

// Providers is how actors reach the outside. Each call is bounded in time, and none retries.
type Providers interface {
	Execute(*ProviderCall) Outcome
	Quote(*ProviderCall) (money.Micros, error)
	CheckHealth(context.Context, *manifest.Service) (well bool)
	// OpenStream gives a realtime provider's event stream, decompressed. Only ctx bounds it.
	OpenStream(ctx context.Context, call *ProviderCall) (io.ReadCloser, error)
	// Deliver sends a webhook, signed for the given time. The status is zero if no answer came.
	Deliver(to *storage.Endpoint, message storage.Message, now time.Time) (status int, err error)
	RefreshToken(service *manifest.Service, refreshToken string) TokenOutcome
	// ExchangeCode ends an authorization-code flow.
	ExchangeCode(service *manifest.Service, code, verifier, redirectURL string) TokenOutcome
}

// ProviderCall is one request to a provider.
type ProviderCall struct {
	Target    *manifest.Target
	RequestID string
	Input     rawjson.Value
	// UserID, InstallID and AccessToken are empty for a shared capability.
	UserID, InstallID, AccessToken string
	Locale, Timezone               string
	Assistant                      storage.AssistantContext
	// IdempotencyKey and ConfirmationID are for actions.
	IdempotencyKey, ConfirmationID string
	// Transient says that only the caller gets the answer, so its memory may be reused once that is sent.
	Transient bool
	// Query and LastEventID are for streams.
	Query, LastEventID string
}

// Outcome is what came of a ProviderCall.
type Outcome struct {
	// Status is zero if no HTTP answer came.
	Status  int
	Failure *fault.Error
	// Unanswered says that the provider may have got the request, and gave no answer that can be used.
	Unanswered bool
	// Cost is what the provider of a call has reported, if anything.
	Cost *money.Micros
	// Body is the whole answer, and Payload its data, result or items.
	Body, Payload rawjson.Value
	// Lease counts a large Body against the memory budget.
	Lease *buffer.Lease
	// TTL is nil unless the provider limited how long a state answer may be kept.
	TTL *time.Duration
}

// TokenOutcome is what came of a request to a token server.
type TokenOutcome struct {
	Verdict oauth.Verdict
	// Tokens may hold a new refresh token even beside a Failure.
	oauth.Tokens
	// Failure is REAUTH_REQUIRED if the grant was refused, and otherwise an outage.
	Failure *fault.Error
}

// takeLease makes the caller the one who must release it.
func (o *Outcome) takeLease() *buffer.Lease {
	lease := o.Lease
	o.Lease = nil
	return lease
}
