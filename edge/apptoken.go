package edge

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/valyala/fasthttp"

	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/manifest"
)

const (
	appTokenPrefix   = "at_"
	appTokenLifetime = time.Hour
)

// appClaims hold a hash of the secret that the app signed in with, so that changing it ends the app's tokens.
type appClaims struct {
	App        string      `json:"app"`
	SecretHash apikey.Hash `json:"secret"`
	Expires    int64       `json:"exp"`
}

type tokenRequest struct {
	GrantType    string `json:"grant_type" required:""`
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret"`
}

// readTokenRequest goes by the body and not by its type, since curl calls everything a form.
func (x *exchange) readTokenRequest() (request tokenRequest, err error) {
	body, failure := x.body()
	if failure != nil {
		return request, failure
	}
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	if bytes.HasPrefix(body, []byte("{")) {
		err = x.decode(&request)
	} else {
		request, err = readTokenForm(string(body))
	}
	if encoded, basic := strings.CutPrefix(string(x.header(fasthttp.HeaderAuthorization)), "Basic "); basic {
		pair, _ := base64.StdEncoding.DecodeString(encoded)
		id, secret, _ := strings.Cut(string(pair), ":")
		unescaped, _ := url.QueryUnescape(secret) // as RFC 6749 has it
		request.ClientID, request.ClientSecret = cmp.Or(request.ClientID, id), cmp.Or(request.ClientSecret, unescaped)
	}
	return request, err
}

func readTokenForm(body string) (tokenRequest, error) {
	form, _ := url.ParseQuery(body) // what cannot be read is then missing
	for _, name := range slices.Sorted(maps.Keys(form)) {
		switch values := form[name]; {
		case !utf8.ValidString(name):
			return tokenRequest{}, notUTF8("body")
		case len(values) > 1 && (name == "grant_type" || name == "client_id" || name == "client_secret"):
			return tokenRequest{}, repeatedKey(name)
		case !utf8.ValidString(values[0]):
			return tokenRequest{}, notUTF8(name)
		}
	}
	return tokenRequest{form.Get("grant_type"), form.Get("client_id"), form.Get("client_secret")}, nil
}

type appTokenView struct {
	AccessToken string  `json:"access_token"`
	TokenType   string  `json:"token_type"`
	ExpiresIn   float64 `json:"expires_in"`
}

func (e *Edge) createAppToken(x *exchange) error {
	request, err := x.readTokenRequest()
	if err != nil {
		return err
	}
	if request.GrantType != "client_credentials" {
		return fault.Invalid("grant_type", `must be "client_credentials"`)
	}
	claims := appClaims{request.ClientID, apikey.HashOf([]byte(request.ClientSecret)), x.arrived.Add(appTokenLifetime).Unix()}
	if e.signedIn(claims) == nil {
		return fault.New(fault.Unauthenticated, "client_id and client_secret are not an app's id and its clientSecret")
	}
	return x.writeOK(appTokenView{e.Store.SealToken(appTokenPrefix, claims), "Bearer", appTokenLifetime.Seconds()})
}

func (e *Edge) signedIn(claims appClaims) *manifest.Service {
	service := e.Manifests.Set().Service(claims.App)
	if service == nil || service.ClientSecret == "" || apikey.HashOf([]byte(service.ClientSecret)) != claims.SecretHash {
		return nil
	}
	return service
}

// appOfToken gives nil for anything but an app's valid token.
func (e *Edge) appOfToken(token []byte) *manifest.Service {
	var claims appClaims
	if e.Store.OpenToken(appTokenPrefix, token, &claims) && e.Clock.Now().Unix() < claims.Expires {
		return e.signedIn(claims)
	}
	return nil
}

func (e *Edge) authenticateApp(x *exchange, token []byte) (caller, error) {
	if x.app = e.appOfToken(token); x.app != nil {
		return caller{keyID: "app:" + x.app.ID}, nil
	}
	return caller{}, fault.New(fault.Unauthenticated, "the app token is unknown or has expired; get one from POST /v1/providers/auth/token")
}
