package storage

import (
	"errors"
	"fmt"

	"caprun/internal/apikey"
	"caprun/storage/postgres"
)

// maxKeyBytes is below what a PostgreSQL index takes. A longer key would fail everyone's batch.
const maxKeyBytes = 2000

// postgresEngine is a database that other processes may write to as well.
type postgresEngine struct{ db *postgres.DB }

func (s *Store) openShared(options Options) (err error) {
	if _, absent := s.dir.read(formatFile); absent == nil && !options.MustExist {
		return fmt.Errorf("%s holds a store of its own, which --store would hide; restore a backup of it into the database, and name another directory with --data", s.dir.path)
	}
	if _, absent := s.dir.read(EncryptionKeyFile); absent != nil && options.EncryptionKey == "" {
		return errors.New("a PostgreSQL store needs CAPRUN_ENCRYPTION_KEY, the same on every node; for a new store, make one with: openssl rand -hex 32")
	}
	if s.sealer, err = s.dir.sealer(options.EncryptionKey, false); err != nil {
		return err
	}
	db, err := postgres.Open(options.URL, options.Company, options.Log)
	if err != nil {
		return err
	}
	s.engine, s.books = postgresEngine{db}, sharedBooks()
	s.committer = startCommitter(s, func() bool { return true })
	if options.MustExist {
		_, err = read(s, s.checkKey)
		return err
	}
	db.OnNeedForBatch(s.checkSoon)
	return errors.Join(s.setUp(), s.skipOldNotices())
}

// AdminToken returns the saved token, and makes one if there is none. That of a shared store is the same for all
// its nodes, and is copied into the data directory, where the command line looks for it.
func (s *Store) AdminToken() (string, error) {
	if !s.shared {
		return s.dir.secret(AdminTokenFile, apikey.AdminPrefix)
	}
	token, err := s.sharedSecret(AdminTokenFile, apikey.AdminPrefix)
	if err == nil {
		err = s.dir.create()
	}
	if err != nil {
		return "", err
	}
	return token, s.dir.write(AdminTokenFile, token)
}

// ClusterSecret is known only to those who have both the store and its encryption key.
func (s *Store) ClusterSecret() (string, error) { return s.sharedSecret("cluster", "") }

func (s *Store) sharedSecret(name, prefix string) (secret string, err error) {
	err = s.Commit(func(tx *tx) error {
		known, err := secrets.get(tx.view, name)
		if known == nil {
			known = new(apikey.New(prefix))
			secrets.put(tx, known, name)
		}
		secret = *known
		return err
	})
	return secret, err
}

func (p postgresEngine) read(consistent bool, query func(rows) error) error {
	if !consistent {
		return query(p.db)
	}
	return p.db.Snapshot(func(snapshot postgres.Reader) error { return query(snapshot) })
}

func (p postgresEngine) begin(writes []write) (batch, error) {
	var keys [][]byte
	seen := map[string]bool{}
	for i := range writes {
		for _, key := range writes[i].author.likelyReads() {
			if !seen[string(key)] {
				keys, seen[string(key)] = append(keys, key), true
			}
		}
	}
	return p.db.Begin(keys)
}

// likelyReads spare a batch a round trip for each. A row that is not among them is still read, when it is needed.
func (a *Author) likelyReads() (keys [][]byte) {
	if a.Tenure.Epoch != 0 {
		keys = append(keys, tenures.key(a.Tenure.shardName()))
	}
	if a.UserID != "" {
		keys = append(keys, feedHeads.key(a.UserID))
	}
	if a.Hint != nil {
		keys = append(keys, a.Hint())
	}
	e := a.Execution
	if e == nil {
		if a.UserID != "" {
			keys = append(keys, endUsers.key(a.UserID))
		}
		return keys
	}
	keys = append(keys, openStates.key(e.PlatformID, e.UserID, e.ID))
	if e.Action.KeyHash != "" {
		keys = append(keys, idempotency.key(e.UserID, e.Action.KeyHash))
	}
	if e.Run.Price > 0 {
		keys = append(keys, budgets.key(e.UserID), held.key(e.UserID), wallets.key(e.PlatformID), held.key(e.PlatformID), earnings.key(e.App))
	}
	return keys
}

func (postgresEngine) memoryBytes() int64 { return 0 }

func (p postgresEngine) giveUp() { p.db.GiveUp() }

func (p postgresEngine) close() error {
	p.db.Close()
	return nil
}
