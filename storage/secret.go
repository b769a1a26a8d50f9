package storage

import (
	"caprun/internal/apikey"
	"caprun/storage/datadir"
	"caprun/storage/kv"
)

// AdminToken returns the saved token, and makes one if there is none. That of a shared store is the same for all
// its nodes, and is copied into the data directory, where the command line looks for it.
func (s *Store) AdminToken() (string, error) {
	if !s.Shared() {
		return s.dir.Secret(datadir.AdminTokenFile, apikey.AdminPrefix)
	}
	token, err := s.sharedSecret(datadir.AdminTokenFile, apikey.AdminPrefix)
	if err == nil {
		err = s.dir.Create()
	}
	if err != nil {
		return "", err
	}
	return token, s.dir.Write(datadir.AdminTokenFile, token)
}

// ClusterSecret is known only to those who have both the store and its encryption key.
func (s *Store) ClusterSecret() (string, error) { return s.sharedSecret("cluster", "") }

func (s *Store) sharedSecret(name, prefix string) (secret string, err error) {
	err = s.Commit(func(tx *kv.Tx) error {
		known, err := secrets.Get(tx.View, name)
		if known == nil {
			known = new(apikey.New(prefix))
			secrets.Put(tx, known, name)
		}
		secret = *known
		return err
	})
	return secret, err
}
