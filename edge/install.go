package edge

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"caprun/actors/install"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const (
	callbackPath  = "/v1/oauth/callback"
	maxTokenBytes = 16 << 10
)

// installView never shows credentials again.
type installView struct {
	ID             string    `json:"id"`
	App            string    `json:"app_id"`
	Status         string    `json:"status"`
	Locale         *string   `json:"locale"`
	Timezone       *string   `json:"timezone"`
	HasCredentials bool      `json:"has_credentials"`
	ExpiresAt      timestamp `json:"expires_at"`
	CreatedAt      timestamp `json:"created_at"`
}

func (e *Edge) viewInstall(i *storage.Install) installView {
	view := installView{
		ID: i.ID, App: i.App, Status: "active", Locale: nullable(i.Locale), Timezone: nullable(i.Timezone),
		HasCredentials: i.Credentials.AccessToken != "", ExpiresAt: timestamp(i.Credentials.ExpiresAt), CreatedAt: timestamp(i.CreatedAt),
	}
	if service := e.Manifests.Set().Service(i.App); service != nil && i.NeedsAuthorization(service) {
		view.Status = "reauth_required"
	}
	return view
}

type installRequest struct {
	Locale      *string `json:"locale"`
	Timezone    *string `json:"timezone"`
	Credentials *struct {
		AccessToken  string  `json:"access_token" required:""`
		RefreshToken string  `json:"refresh_token"`
		ExpiresAt    instant `json:"expires_at"`
	} `json:"credentials"`
	MisplacedToken rawjson.Value `json:"access_token"`
}

func (r *installRequest) check() *fault.Error {
	if r.MisplacedToken != nil {
		return fault.Invalid("access_token", `goes under "credentials"`)
	}
	if r.Locale != nil && *r.Locale != "" && !isLocale(*r.Locale) {
		return fault.Invalid("locale", "%.100q is not a language tag such as de-CH", *r.Locale)
	}
	if given := r.Credentials; given != nil {
		switch token := given.AccessToken; {
		case token == "":
			return fault.Invalid("credentials.access_token", "is required")
		case len(token) > maxTokenBytes || !httpguts.ValidHeaderFieldValue(token):
			return fault.Invalid("credentials.access_token", "must be at most %d bytes, with no line break or control character", maxTokenBytes)
		case len(given.RefreshToken) > maxTokenBytes:
			return fault.Invalid("credentials.refresh_token", "must be at most %d bytes", maxTokenBytes)
		}
	}
	if r.Timezone != nil && *r.Timezone != "" {
		return checkTimezone("timezone", *r.Timezone)
	}
	return nil
}

// changeableService is the app whose credentials a request would change. An install serves all of the app's capabilities
// and all of the user's keys, and so more than an assistant has been given.
func (x *exchange) changeableService() (*manifest.Service, error) {
	if x.caller.assistantID != "" {
		return nil, fault.New(fault.PermissionDenied, "an assistant's key cannot replace, authorize or remove its user's credentials")
	}
	return x.service()
}

// installs are those of the apps that the caller may know of.
func (x *exchange) installs() ([]storage.Install, error) {
	all, err := x.edge.Installs.List(x.caller.userID)
	return slices.DeleteFunc(all, func(i storage.Install) bool { return !x.reaches(i.App, "") }), err
}

func (x *exchange) reachableService() (*manifest.Service, error) {
	if refusal := x.edge.Tenants.Reach(x.caller.access(), x.path("{app}"), ""); refusal != nil {
		return nil, refusal
	}
	return x.service()
}

func (e *Edge) putInstall(x *exchange) error {
	service, err := x.reachableService()
	if err != nil {
		return err
	}
	var body installRequest
	if err := x.decode(&body); err != nil {
		return err
	}
	if failure := body.check(); failure != nil {
		return failure
	}
	change := install.Change{App: service.ID, Locale: body.Locale, Timezone: body.Timezone}
	if given := body.Credentials; given != nil {
		if _, err := x.changeableService(); err != nil {
			return err
		}
		change.Credentials = &storage.Credentials{AccessToken: given.AccessToken, RefreshToken: given.RefreshToken, ExpiresAt: time.Time(given.ExpiresAt)}
	}
	install, err := e.Installs.Put(x.caller.userID, change)
	if err != nil {
		return err
	}
	return x.writeOK(e.viewInstall(&install))
}

func (e *Edge) listInstalls(x *exchange) error {
	installs, err := x.installs()
	if err != nil {
		return err
	}
	return writeList(x, inMemory(installs), e.viewInstall)
}

func (e *Edge) getInstall(x *exchange) error {
	installs, err := x.installs()
	if err != nil {
		return err
	}
	at := slices.IndexFunc(installs, func(i storage.Install) bool { return i.App == x.path("{app}") })
	if at < 0 {
		return storage.NotFound("install of", x.path("{app}"))
	}
	return x.writeOK(e.viewInstall(&installs[at]))
}

func (e *Edge) deleteInstall(x *exchange) error {
	if _, err := x.changeableService(); err != nil {
		return err
	}
	return x.writeDeleted(e.Installs.Delete(x.caller.userID, x.path("{app}")))
}

type authorizationView struct {
	URL       string    `json:"url"`
	ExpiresAt timestamp `json:"expires_at"`
}

func (e *Edge) beginAuthorization(x *exchange) error {
	service, err := x.changeableService()
	public, hostErr := x.publicURL()
	if err = cmp.Or(err, hostErr); err != nil {
		return err
	}
	url, expires, err := e.Installs.Authorize(x.caller.userID, service, public+callbackPath)
	if err != nil {
		return err
	}
	return x.writeOK(authorizationView{url, timestamp(expires)})
}

func (x *exchange) publicURL() (string, error) {
	switch config, host := &x.edge.config, string(x.ctx.Host()); {
	case config.PublicURL != "":
		return strings.TrimRight(config.PublicURL, "/"), nil
	case host == "" || !httpguts.ValidHostHeader(host):
		return "", fault.Invalid("Host", "must name this server, since it has no --public-url")
	case config.TLS != nil: // fasthttp cannot tell, as it sees only a wrapper of the connection
		return "https://" + host, nil
	default:
		return "http://" + host, nil
	}
}

type authorizedView struct {
	Status  string      `json:"status"`
	Message string      `json:"message"`
	Install installView `json:"install"`
}

func (e *Edge) completeAuthorization(x *exchange) error {
	callback := install.Callback{State: x.query("state"), Code: x.query("code"), Refusal: x.query("error")}
	for _, issuer := range x.ctx.QueryArgs().PeekMulti("iss") {
		callback.Issuers = append(callback.Issuers, string(issuer))
	}
	install, err := e.Installs.CompleteAuthorization(callback)
	if err != nil {
		return err
	}
	return x.writeOK(authorizedView{"ok", install.App + " is connected. You can close this window.", e.viewInstall(&install)})
}
