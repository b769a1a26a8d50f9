package kv

import (
	"bytes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"

	"caprun/internal/codec"
	"caprun/internal/rawjson"
)

const (
	minEncryptionKeyLength = 32
	// Sealed records look random to Pebble's own compression, so large ones are compressed first.
	compressFromBytes = 4 << 10
	maxRecordBytes    = 1 << 30
	// zstdMagic starts every zstd frame, and no record.
	zstdMagic = "\x28\xb5\x2f\xfd"
)

// Sealer encrypts records with XChaCha20-Poly1305, whose nonce is long enough to be random for any number of
// records; AES-GCM's is not. A record's key is authenticated with it, so it cannot be moved to another owner.
type Sealer struct{ aead cipher.AEAD }

// NewSealer derives its key from the secret.
func NewSealer(secret string) (Sealer, error) {
	if len(secret) < minEncryptionKeyLength {
		return Sealer{}, fmt.Errorf("the encryption key must have at least %d characters; make one with: openssl rand -hex 32",
			minEncryptionKeyLength)
	}
	key, err := hkdf.Key(sha256.New, []byte(secret), nil, "caprun records", chacha20poly1305.KeySize)
	if err != nil {
		return Sealer{}, err
	}
	aead, err := chacha20poly1305.NewX(key)
	return Sealer{aead}, err
}

func (s Sealer) seal(key, record []byte) []byte { return s.appendSealed(nil, key, record) }

func (s Sealer) appendSealed(dst, key, record []byte) []byte {
	if len(record) >= compressFromBytes {
		record = codec.Zstd.Encode(record)
	}
	dst = append(dst, make([]byte, chacha20poly1305.NonceSizeX)...)
	nonce := dst[len(dst)-chacha20poly1305.NonceSizeX:]
	_, _ = rand.Read(nonce) // documented never to fail
	return s.aead.Seal(dst, nonce, record, key)
}

// ErrWrongKey says that a store cannot be decrypted.
var ErrWrongKey = errors.New("the encryption key is not the one that the store was made with")

var errUnsealable = errors.New("a record cannot be decrypted")

func (s Sealer) unseal(key, sealed []byte) ([]byte, error) {
	if len(sealed) < s.aead.NonceSize() {
		return nil, errUnsealable
	}
	record, err := s.aead.Open(nil, sealed[:s.aead.NonceSize()], sealed[s.aead.NonceSize():], key)
	switch {
	case err != nil:
		return nil, errUnsealable
	case bytes.HasPrefix(record, []byte(zstdMagic)):
		return codec.Zstd.Decode(record, maxRecordBytes)
	}
	return record, nil
}

// checkKey fails for a key that is not the store's. A new store has no proof yet.
func checkKey(v View) (proven bool, err error) {
	proven, err = keyProof.GetOrZero(v)
	if errors.Is(err, errUnsealable) {
		return false, ErrWrongKey
	}
	return proven, err
}

// proveKey stores a sealed record in a new store, so that a later start can tell whether it has the same key.
func proveKey(tx *Tx) error {
	tx.AllowOnLowDisk()
	proven, err := checkKey(tx.View)
	if !proven {
		keyProof.Put(tx, new(true))
	}
	return err
}

// SealToken makes a bearer token that carries the claims, which only this store's key can read or forge.
func (db *DB) SealToken(prefix string, claims any) string {
	return prefix + base64.RawURLEncoding.EncodeToString(db.sealer.seal([]byte(prefix), rawjson.MustMarshal(claims)))
}

// OpenToken reads the claims of a token that was sealed with the same prefix.
func (db *DB) OpenToken(prefix string, token []byte, claims any) (genuine bool) {
	encoded, found := bytes.CutPrefix(token, []byte(prefix))
	sealed, err := base64.RawURLEncoding.Strict().AppendDecode(nil, encoded)
	if !found || err != nil {
		return false
	}
	text, err := db.sealer.unseal([]byte(prefix), sealed)
	return err == nil && rawjson.Unmarshal(text, claims) == nil
}
