package outbound

import (
	"bytes"
	"compress/zlib"
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"caprun/actors/install"
	"caprun/internal/codec"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/oauth"
)

const maxTokenReplyBytes = 1 << 20

// RefreshToken trades a refresh token for new tokens.
func (c *Client) RefreshToken(service *manifest.Service, refreshToken string) install.TokenOutcome {
	return c.requestTokens(service, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {refreshToken}})
}

// ExchangeCode trades an authorization code and its PKCE verifier for tokens.
func (c *Client) ExchangeCode(service *manifest.Service, code, verifier, redirectURL string) install.TokenOutcome {
	return c.requestTokens(service, url.Values{
		"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {redirectURL},
	})
}

// requestTokens sends the client's secret in the form, or as Basic authentication to a server that wants that. The
// grant goes a second time only if the client was refused, since the server has not used it then.
func (c *Client) requestTokens(service *manifest.Service, grant url.Values) install.TokenOutcome {
	ctx, cancel := context.WithTimeout(c.ctx, service.Limits.Timeout)
	defer cancel()
	client := [2]string{service.OAuth.TokenURL, service.OAuth.ClientID}
	known, _ := c.basicAuth.Load(client)
	basic := known == true
	first := c.postGrant(ctx, service, grant, basic)
	if first.Verdict != oauth.ClientRefused || first.RefreshToken != "" {
		return first
	}
	second := c.postGrant(ctx, service, grant, !basic)
	if second.Verdict == oauth.Granted || second.Verdict == oauth.GrantRefused || second.RefreshToken != "" {
		c.basicAuth.Store(client, !basic)
		return second
	}
	if second.Failure.RetryAfter != nil {
		return second
	}
	return first // the second is likely to complain only that the client's id is missing
}

func (c *Client) postGrant(ctx context.Context, service *manifest.Service, grant url.Values, basic bool) install.TokenOutcome {
	who := "the token server of " + service.ID
	request, err := tokenRequest(ctx, service.OAuth, grant, basic)
	var response *http.Response
	if err == nil {
		response, err = c.web.Do(request)
	}
	if err != nil {
		return install.TokenOutcome{Verdict: oauth.Unreachable, Failure: transportFault(who, service.Limits.Timeout, err)}
	}
	defer response.Body.Close()
	body, whole := readTokenReply(response)
	reply := oauth.Read(response.StatusCode, body, whole, time.Now())
	outcome := install.TokenOutcome{Verdict: reply.Verdict, Tokens: reply.Tokens}
	if reply.Verdict != oauth.Granted {
		secrets := secretsOf(service,
			grant.Get("refresh_token"), grant.Get("code"), grant.Get("code_verifier"), reply.RefreshToken)
		outcome.Failure = tokenFault(who, response, reply.Verdict, secrets.redact(reply.Code))
	}
	return outcome
}

func tokenRequest(ctx context.Context, settings *manifest.OAuth, grant url.Values, basic bool) (*http.Request, error) {
	form := maps.Clone(grant)
	if !basic {
		form.Set("client_id", settings.ClientID)
		if settings.ClientSecret != "" {
			form.Set("client_secret", settings.ClientSecret)
		}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, settings.TokenURL, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	request.Header = http.Header{
		"Content-Type": {"application/x-www-form-urlencoded"}, "Accept": {"application/json"}, "User-Agent": {userAgent},
		"Accept-Encoding": {"identity"}, // this also keeps net/http from failing on a body that is wrongly marked as gzip
	}
	if basic {
		request.SetBasicAuth(url.QueryEscape(settings.ClientID), url.QueryEscape(settings.ClientSecret)) // RFC 6749, 2.3.1
	}
	return request, nil
}

// readTokenReply gives as much of the body as can be had. It tells the compression by the first bytes, since the
// header may be wrong.
func readTokenReply(response *http.Response) (body []byte, whole bool) {
	body, err := io.ReadAll(io.LimitReader(response.Body, maxTokenReplyBytes))
	var decoded io.ReadCloser
	switch {
	case bytes.HasPrefix(body, []byte("\x1f\x8b")):
		decoded, err = codec.Gzip.NewReader(bytes.NewReader(body))
	case bytes.HasPrefix(body, []byte("\x28\xb5\x2f\xfd")):
		decoded, err = codec.Zstd.NewReader(bytes.NewReader(body))
	case bytes.HasPrefix(body, []byte("\x78")) && strings.EqualFold(response.Header.Get("Content-Encoding"), "deflate"):
		decoded, err = zlib.NewReader(bytes.NewReader(body))
	}
	if decoded != nil && err == nil {
		defer decoded.Close()
		body, err = io.ReadAll(io.LimitReader(decoded, maxTokenReplyBytes))
	}
	return body, err == nil && len(body) < maxTokenReplyBytes
}

// plainCode matches what is safe to repeat. Anything else may be the request, quoted back in some encoding.
var plainCode = regexp.MustCompile(`^[A-Za-z0-9_ ]{1,40}$`)

// tokenFault repeats nothing of the reply but its status and its error code.
func tokenFault(who string, response *http.Response, verdict oauth.Verdict, code string) *fault.Error {
	said := fmt.Sprintf("HTTP %d", response.StatusCode)
	if plainCode.MatchString(code) {
		said += " " + code
	}
	var failure *fault.Error
	switch verdict {
	case oauth.GrantRefused:
		return fault.New(fault.ReauthRequired, "%s refused the grant (%s); authorize again", who, said)
	case oauth.ClientRefused:
		failure = fault.New(fault.UpstreamUnavailable,
			"%s refused caprun as its client (%s); the operator should check oauth.clientId and oauth.clientSecret", who, said)
	case oauth.Unusable:
		failure = fault.New(fault.UpstreamUnavailable, "%s gave no access token that can be used (%s)", who, said)
	default:
		failure = fault.New(fault.UpstreamUnavailable, "%s is unavailable: it answered with %s", who, said)
	}
	failure.RetryAfter = retryAfterHeader(response.Header.Get("Retry-After"))
	return failure
}
