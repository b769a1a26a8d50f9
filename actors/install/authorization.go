package install

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"caprun/actors/host"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/limit"
	"caprun/internal/manifest"
	"caprun/storage"
)

const (
	authorizationLifetime   = 10 * time.Minute
	authorizationsPerMinute = 60
)

// BeginAuthorization is the message that stores a flow, under its state.
type BeginAuthorization struct {
	State string
	Flow  storage.Authorization
}

// Authorize begins the authorization-code flow with PKCE, and returns the URL that the user must visit.
func (s *Service) Authorize(userID string, service *manifest.Service, redirectURL string) (url string, expires time.Time, err error) {
	if service.OAuth == nil || service.OAuth.AuthorizeURL == "" {
		return "", expires, fault.New(fault.InvalidParams,
			"%s declares no oauth.authorizeUrl; install it with PUT /v1/installs/%[1]s", service.ID)
	}
	begin := BeginAuthorization{State: apikey.New(""), Flow: storage.Authorization{
		UserID: userID, App: service.ID, Verifier: oauth2.GenerateVerifier(), RedirectURL: redirectURL,
		ExpiresAt: s.Directory.Clock.Now().Add(authorizationLifetime),
	}}
	if _, err := host.Ask[host.Done](s.Directory, userID, begin); err != nil {
		return "", expires, err
	}
	config := oauth2.Config{
		ClientID: service.OAuth.ClientID, Scopes: service.OAuth.Scopes, RedirectURL: redirectURL,
		Endpoint: oauth2.Endpoint{AuthURL: service.OAuth.AuthorizeURL},
	}
	return config.AuthCodeURL(begin.State, oauth2.S256ChallengeOption(begin.Flow.Verifier)), begin.Flow.ExpiresAt, nil
}

func (all *Installs) beginAuthorization(call *host.Call, begin BeginAuthorization) {
	now := all.actor().Now()
	all.authorizations = cmp.Or(all.authorizations, new(limit.Window))
	if usage, admitted := all.authorizations.Take(now, authorizationsPerMinute); !admitted {
		call.Answer(fault.New(fault.RateLimited, "a user may begin %d authorizations a minute", usage.Limit).
			WithRetryAfter(usage.Reset.Sub(now)))
		return
	}
	all.Writer.Write(func(err error) {
		if err != nil {
			call.Answer(all.actor().Explain(err))
		} else {
			call.Answer(host.Done{})
		}
	}, storage.BeginAuthorization(begin.State, begin.Flow))
}

// Callback is what an authorization server sends the user back with: a code, or else its reason for giving none.
type Callback struct {
	State, Code, Refusal string
	// Issuers holds each iss parameter, in which a server names itself.
	Issuers []string
}

// CompleteAuthorization uses up the state, whatever else happens, and stores the tokens that the code is good for.
func (s *Service) CompleteAuthorization(callback Callback) (install storage.Install, err error) {
	var flow storage.Authorization
	if err := s.Store.Commit(storage.TakeAuthorization(callback.State, s.Directory.Clock.Now(), &flow)); err != nil {
		return install, err
	}
	service := s.Manifests.Set().Service(flow.App)
	switch {
	case service == nil || service.OAuth == nil:
		return install, storage.NotFound("app with OAuth named", flow.App)
	case service.OAuth.Issuer != "" && !slices.Equal(callback.Issuers, []string{service.OAuth.Issuer}):
		// RFC 9207: another server's code must not reach this app's token server, and its error is not to be believed.
		given := fmt.Sprintf("%.200s", strings.Join(callback.Issuers, " "))
		s.Directory.Log.Warn("an OAuth callback has the wrong iss", "app", flow.App, "iss", given)
		return install, fault.Invalid("iss", "must be given once, as exactly the oauth.issuer of %s; authorize again", flow.App)
	case callback.Refusal != "":
		return install, fault.New(fault.PermissionDenied, "%s was not authorized: %.100q", flow.App, callback.Refusal)
	case callback.Code == "":
		return install, fault.Invalid("code", "is required")
	}
	outcome := s.TokenServer.ExchangeCode(service, callback.Code, flow.Verifier, flow.RedirectURL)
	s.reportOutage(service, flow.UserID, outcome)
	if outcome.Failure != nil {
		return install, outcome.Failure
	}
	return s.Put(flow.UserID, Change{App: flow.App, Credentials: new(credentialsOf(outcome.Tokens, s.Directory.Clock.Now()))})
}
