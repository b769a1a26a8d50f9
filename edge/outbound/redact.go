package outbound

import (
	"maps"
	"slices"
	"strings"

	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

// Anything shorter would be found in ordinary words.
const minSecretBytes = 6

// secrets are what a provider might quote back in an error, which then reaches callers, traces and logs.
type secrets []string

func secretsOf(service *manifest.Service, more ...string) secrets {
	all := append(secrets{service.ClientSecret, service.WebhookSecret}, more...)
	if service.OAuth != nil {
		all = append(all, service.OAuth.ClientSecret)
	}
	all = slices.AppendSeq(all, maps.Values(service.Query))
	for _, value := range service.Headers {
		all = append(all, value[strings.LastIndexByte(value, ' ')+1:]) // the token of "Bearer token"
	}
	return all
}

func (s secrets) redact(text string) string {
	for _, secret := range s {
		if len(secret) >= minSecretBytes {
			text = strings.ReplaceAll(text, secret, "[redacted]")
		}
	}
	return text
}

// redactJSON returns the value as it is if it holds no secret, and nil if it cannot be rid of one.
func (s secrets) redactJSON(value rawjson.Value) rawjson.Value {
	plain := string(rawjson.AppendCanonical(nil, value)) // undoes escapes that would hide a match
	redacted := s.redact(plain)
	if redacted == plain {
		return value
	}
	value, _ = rawjson.Parse([]byte(redacted), rawjson.Lenient)
	return value
}
