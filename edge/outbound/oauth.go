package outbound

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/oauth2"

	"caprun/actors"
	"caprun/internal/fault"
	"caprun/internal/manifest"
)

// RefreshToken trades a refresh token for new tokens.
func (c *Client) RefreshToken(service *manifest.Service, refreshToken string) (actors.Tokens, error) {
	return c.requestTokens(service, refreshToken, func(ctx context.Context, config *oauth2.Config) (*oauth2.Token, error) {
		return config.TokenSource(ctx, &oauth2.Token{RefreshToken: refreshToken}).Token()
	})
}

// ExchangeCode trades an authorization code and its PKCE verifier for tokens.
func (c *Client) ExchangeCode(service *manifest.Service, code, verifier, redirectURL string) (actors.Tokens, error) {
	return c.requestTokens(service, code, func(ctx context.Context, config *oauth2.Config) (*oauth2.Token, error) {
		config.RedirectURL = redirectURL
		return config.Exchange(ctx, code, oauth2.VerifierOption(verifier))
	})
}

// requestTokens sends the client's secret in the form, or as Basic authentication to a server that has asked for
// that. The library's own detection would send the grant a second time after any failure, an outage included.
func (c *Client) requestTokens(service *manifest.Service, grant string, request func(context.Context, *oauth2.Config) (*oauth2.Token, error)) (actors.Tokens, error) {
	ctx, cancel := context.WithTimeout(context.WithValue(c.ctx, oauth2.HTTPClient, c.web), service.Limits.Timeout)
	defer cancel()
	oauth := service.OAuth
	send := func(basic bool) (*oauth2.Token, error) {
		endpoint := oauth2.Endpoint{TokenURL: oauth.TokenURL, AuthStyle: oauth2.AuthStyleInParams}
		if basic {
			endpoint.AuthStyle = oauth2.AuthStyleInHeader
		}
		return request(ctx, &oauth2.Config{ClientID: oauth.ClientID, ClientSecret: oauth.ClientSecret, Endpoint: endpoint})
	}
	known, _ := c.basicAuth.Load(oauth.TokenURL)
	basic := known == true
	token, err := send(basic)
	if rejectsClient(err) {
		if token, err = send(!basic); err == nil {
			c.basicAuth.Store(oauth.TokenURL, !basic)
		}
	}
	if err != nil {
		return actors.Tokens{}, tokenFault(service, grant, err)
	}
	if !httpguts.ValidHeaderFieldValue(token.AccessToken) {
		return actors.Tokens{}, fault.New(fault.UpstreamUnavailable, "the token server of %s gave a token that cannot be sent in a header", service.ID)
	}
	tokens := actors.Tokens{AccessToken: token.AccessToken, RefreshToken: token.RefreshToken}
	if !token.Expiry.IsZero() {
		tokens.Lifetime = max(time.Until(token.Expiry), time.Millisecond)
	}
	return tokens, nil
}

func rejectsClient(err error) bool {
	answer, ok := errors.AsType[*oauth2.RetrieveError](err)
	return ok && (answer.ErrorCode == "invalid_client" || answer.ErrorCode == "" && answer.Response.StatusCode == http.StatusUnauthorized)
}

// tokenFault tells a refusal from an outage. It repeats nothing of the answer but its error code.
func tokenFault(service *manifest.Service, grant string, err error) *fault.Error {
	who := "the token server of " + service.ID
	if _, transport := errors.AsType[*url.Error](err); transport {
		return transportFault(who, trip{timeout: service.Limits.Timeout}, err)
	}
	answer, ok := errors.AsType[*oauth2.RetrieveError](err)
	if !ok {
		return fault.New(fault.UpstreamUnavailable, "%s gave an answer with no access token", who)
	}
	status, code := answer.Response.StatusCode, secretsOf(service, grant).redact(answer.ErrorCode)
	refusing := status == http.StatusBadRequest || status == http.StatusUnauthorized || status == http.StatusForbidden || status/100 == 2
	if refusing && code != "temporarily_unavailable" && code != "server_error" {
		return fault.New(fault.ReauthRequired, "%s refused the grant (HTTP %d %.60s); authorize again", who, status, code)
	}
	failure := fault.New(fault.UpstreamUnavailable, "%s is unavailable: it answered with HTTP %d", who, status)
	failure.RetryAfter = retryAfterHeader(answer.Response.Header.Get("Retry-After"))
	return failure
}
