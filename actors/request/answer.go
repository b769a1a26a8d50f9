package request

import (
	"crypto/sha256"
	"encoding/base64"
	"sync"

	"caprun/internal/codec"
	"caprun/internal/rawjson"
)

// Answer is a provider's state answer, ready to send. It never changes, so any number of requests write it at once.
type Answer struct {
	Body rawjson.Value
	ETag string

	gzip, zstd compressed
}

type compressed struct {
	once sync.Once
	body []byte
}

// NewAnswer works out the ETag.
func NewAnswer(body rawjson.Value) *Answer {
	digest := sha256.Sum256(body)
	return &Answer{Body: body, ETag: `"` + base64.RawURLEncoding.EncodeToString(digest[:15]) + `"`}
}

// Encoded is the body in the encoding, compressed once for all its readers.
func (a *Answer) Encoded(encoding codec.Encoding) []byte {
	var variant *compressed
	switch encoding {
	case codec.Gzip:
		variant = &a.gzip
	case codec.Zstd:
		variant = &a.zstd
	default:
		return a.Body
	}
	variant.once.Do(func() { variant.body = encoding.Encode(a.Body) })
	return variant.body
}
