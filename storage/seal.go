package storage

import (
	"bytes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"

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

// sealer encrypts records with XChaCha20-Poly1305, whose nonce is long enough to be random for any number of
// records; AES-GCM's is not. A record's key is authenticated with it, so it cannot be moved to another owner.
type sealer struct{ aead cipher.AEAD }

func newSealer(secret string) (sealer, error) {
	if len(secret) < minEncryptionKeyLength {
		return sealer{}, fmt.Errorf("the encryption key must have at least %d characters; make one with: openssl rand -hex 32", minEncryptionKeyLength)
	}
	key, err := hkdf.Key(sha256.New, []byte(secret), nil, "caprun records", chacha20poly1305.KeySize)
	if err != nil {
		return sealer{}, err
	}
	aead, err := chacha20poly1305.NewX(key)
	return sealer{aead}, err
}

func (s sealer) seal(key, record []byte) []byte { return s.appendSealed(nil, key, record) }

func (s sealer) appendSealed(dst, key, record []byte) []byte {
	if len(record) >= compressFromBytes {
		record = codec.Zstd.Encode(record)
	}
	dst = append(dst, make([]byte, chacha20poly1305.NonceSizeX)...)
	nonce := dst[len(dst)-chacha20poly1305.NonceSizeX:]
	_, _ = rand.Read(nonce) // documented never to fail
	return s.aead.Seal(dst, nonce, record, key)
}

var errUnsealable = errors.New("a record cannot be decrypted")

func (s sealer) unseal(key, sealed []byte) ([]byte, error) {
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

// sealer finds the encryption key, which is the given one or else the directory's.
func (d dataDir) sealer(secret string, mayMake bool) (_ sealer, err error) {
	switch {
	case secret != "":
	case mayMake:
		secret, err = d.secret(EncryptionKeyFile, "")
	default:
		if secret, err = d.read(EncryptionKeyFile); errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("the store is encrypted, but there is no encryption key: set CAPRUN_ENCRYPTION_KEY or restore %s", d.join(EncryptionKeyFile))
		}
	}
	if err != nil {
		return sealer{}, err
	}
	return newSealer(secret)
}

// checkKey fails for a key that is not the store's. A new store has no proof yet.
func (s *Store) checkKey(v view) (proven bool, err error) {
	if proven, err = keyProof.getOrZero(v); errors.Is(err, errUnsealable) {
		err = fmt.Errorf("the encryption key is not the one that the store was made with; check CAPRUN_ENCRYPTION_KEY and %s", s.dir.join(EncryptionKeyFile))
	}
	return proven, err
}

// SealToken makes a bearer token that carries the claims, which only this store's key can read or forge.
func (s *Store) SealToken(prefix string, claims any) string {
	return prefix + base64.RawURLEncoding.EncodeToString(s.sealer.seal([]byte(prefix), rawjson.MustMarshal(claims)))
}

// OpenToken reads the claims of a token that was sealed with the same prefix.
func (s *Store) OpenToken(prefix string, token []byte, claims any) (genuine bool) {
	encoded, found := bytes.CutPrefix(token, []byte(prefix))
	sealed, err := base64.RawURLEncoding.Strict().AppendDecode(nil, encoded)
	if !found || err != nil {
		return false
	}
	text, err := s.sealer.unseal([]byte(prefix), sealed)
	return err == nil && rawjson.Unmarshal(text, claims) == nil
}
