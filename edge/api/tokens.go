package api

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"maps"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/valyala/fasthttp"

	"caprun/edge/auth"
	"caprun/edge/exchange"
	"caprun/edge/input"
	"caprun/edge/wire"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

// Tokens issues the short-lived tokens of browsers and apps.
type Tokens struct {
	Auth *auth.Authenticator
}

// CreateForStreams gives a token that stands for the caller's key in the URL of a stream.
func (h *Tokens) CreateForStreams(x *exchange.Exchange) error {
	token, expires := h.Auth.NewStreamToken(&x.Caller, x.Arrived)
	return x.WriteOK(wire.StreamToken{Token: token, ExpiresAt: rawjson.Time(expires)})
}

// CreateForApp signs an app in with its id and client secret.
func (h *Tokens) CreateForApp(x *exchange.Exchange) error {
	asked, err := readTokenRequest(x)
	if err != nil {
		return err
	}
	if asked.GrantType != "client_credentials" {
		return fault.Invalid("grant_type", `must be "client_credentials"`)
	}
	token, err := h.Auth.SignIn(asked.ClientID, asked.ClientSecret, x.Arrived)
	if err != nil {
		return err
	}
	return x.WriteOK(wire.AppToken{AccessToken: token, TokenType: "Bearer", ExpiresIn: auth.AppTokenLifetime.Seconds()})
}

// readTokenRequest tells JSON from a form by the body and not by its type, since curl calls everything a form.
func readTokenRequest(x *exchange.Exchange) (asked wire.TokenRequest, err error) {
	body, failure := x.Body()
	if failure != nil {
		return asked, failure
	}
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	if bytes.HasPrefix(body, []byte("{")) {
		err = x.Decode(&asked)
	} else {
		asked, err = readTokenForm(string(body))
	}
	if encoded, basic := strings.CutPrefix(string(x.Header(fasthttp.HeaderAuthorization)), "Basic "); basic {
		pair, _ := base64.StdEncoding.DecodeString(encoded)
		id, secret, _ := strings.Cut(string(pair), ":")
		unescaped, _ := url.QueryUnescape(secret) // as RFC 6749 has it
		asked.ClientID, asked.ClientSecret = cmp.Or(asked.ClientID, id), cmp.Or(asked.ClientSecret, unescaped)
	}
	return asked, err
}

func readTokenForm(body string) (wire.TokenRequest, error) {
	form, _ := url.ParseQuery(body) // what cannot be read is then missing
	for _, name := range slices.Sorted(maps.Keys(form)) {
		switch values := form[name]; {
		case !utf8.ValidString(name):
			return wire.TokenRequest{}, input.NotUTF8("body")
		case len(values) > 1 && (name == "grant_type" || name == "client_id" || name == "client_secret"):
			return wire.TokenRequest{}, input.Repeated(name)
		case !utf8.ValidString(values[0]):
			return wire.TokenRequest{}, input.NotUTF8(name)
		}
	}
	return wire.TokenRequest{
		GrantType: form.Get("grant_type"), ClientID: form.Get("client_id"), ClientSecret: form.Get("client_secret"),
	}, nil
}
