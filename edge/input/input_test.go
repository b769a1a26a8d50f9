package input

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/internal/money"
	"caprun/internal/rawjson"
)

func TestDecodeNamesTheFieldAtFault(t *testing.T) {
	type body struct {
		Name        string       `json:"name"`
		Scopes      []string     `json:"scopes"`
		Limit       *int         `json:"limit"`
		Max         money.Micros `json:"max_usd"`
		Credentials *struct {
			AccessToken string `json:"access_token"`
		} `json:"credentials"`
	}
	for text, refusal := range map[string]string{
		`{"name":"a","limit":null,"colour":1}`: "",
		`{"name":1}`:                           "name: must be a string",
		`{"scopes":"a"}`:                       "scopes: must be an array",
		`{"limit":1.5}`:                        "limit: must be a whole number",
		`{"credentials":[]}`:                   "credentials: must be an object",
		`{"credentials":{"access_token":1}}`:   "credentials.access_token: must be a string",
		`{"scope":[]}`:                         `scope: unknown field; did you mean "scopes"?`,
		`{"credentials":{"acess_token":""}}`:   `credentials.acess_token: unknown field; did you mean "access_token"?`,
		`{"max_price":1}`:                      `max_price: unknown field; did you mean "max_usd"?`,
	} {
		err := Decode(rawjson.Value(text), new(body))
		if refusal == "" {
			require.NoError(t, err, text)
		} else {
			require.ErrorContains(t, err, refusal, text)
		}
	}
}

func TestReadFields(t *testing.T) {
	for _, test := range []struct{ body, read, refusal string }{
		{body: `{"params":{"a":1},"consumer":"c"}`, read: `params={"a":1} consumer="c"`},
		{body: `{"params":null}`},
		{body: `{"params":{},"trace":1}`, read: `params={}`},
		{body: `{"city":"Oslo"}`, refusal: `city: unknown field; what is meant for the provider goes under "params"`},
		{body: `{"limit":5,"params":{}}`, refusal: `limit: unknown field; what is meant`},
		{body: `{"parms":{}}`, refusal: `did you mean "params"?`},
		{body: `{"params":null,"params":{}}`, refusal: "params: this key is repeated"},
	} {
		var read []string
		collect := func(field string, value rawjson.Value) *fault.Error {
			read = append(read, field+"="+string(value))
			return nil
		}
		failure := ReadFields(rawjson.Value(test.body), []string{"params", "consumer"}, "params", collect)
		require.Equal(t, test.read, strings.Join(read, " "), test.body)
		require.Equal(t, test.refusal == "", failure == nil, test.body)
		if failure != nil {
			require.Contains(t, failure.Message, test.refusal)
		}
	}
}

func TestChecks(t *testing.T) {
	for zone, valid := range map[string]bool{
		"UTC": true, "Europe/Berlin": true, "Local": false, "Europe//Berlin": false, "./UTC": false, "Mars/Olympus": false,
	} {
		require.Equal(t, valid, CheckTimezone("zone", zone) == nil, zone)
	}
	for tag, valid := range map[string]bool{"de": true, "de-CH": true, "en_US": true, "d": false, "*": false, "de CH": false} {
		require.Equal(t, valid, IsLocale(tag), tag)
	}
	for name, valid := range map[string]bool{
		"a": true, " ": false, strings.Repeat("é", 255): true, strings.Repeat("a", 256): false,
	} {
		require.Equal(t, valid, CheckName("name", name, true) == nil, name)
	}
	for choice, valid := range map[string]bool{"": true, "cost": true, "Cost": false} {
		require.Equal(t, valid, CheckChoice("sort", choice, []string{"cost", "rating"}) == nil, choice)
	}
}
