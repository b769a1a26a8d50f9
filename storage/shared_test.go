package storage

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/ledger"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/storage/datadir"
	"caprun/storage/kv"
	"caprun/storage/kv/kvtest"
	"caprun/storage/postgres"
)

func addBuyer(t *testing.T, store *Store, budget money.Micros) {
	t.Helper()
	addUser(t, store)
	require.NoError(t, store.Commit(FundWallet(&Funding{PlatformID: "plt", At: time.Now()}, money.Dollar),
		FundBudget(&Funding{PlatformID: "plt", UserID: "usr", At: time.Now()}, ledger.Change{Create: true, Max: &budget})))
}

func newRun(keyHash string) *Execution {
	return &Execution{
		ID: ids.New(ExecutionPrefix, time.Now()), PlatformID: "plt", UserID: "usr", App: "app", State: Pending,
		Action: Action{KeyHash: keyHash, Begun: 1}, Run: Run{UID: "uid", Price: 1},
	}
}

func commitAs(store *Store, author Author, ops ...Op) error {
	result := make(chan error)
	store.Submit(author, func(err error) { result <- err }, ops...)
	return <-result
}

func requireSound(t *testing.T, store *Store) Audit {
	t.Helper()
	audit, err := store.Verify()
	require.NoError(t, err)
	require.Empty(t, audit.Differences)
	return audit
}

func TestCopiesOfOneActorCannotOverspendOrReuseAKey(t *testing.T) {
	place := inDatabase(t)
	nodes := []*Store{open(t, place), open(t, place), open(t, place)}
	addBuyer(t, nodes[0], 6)
	race := func(keyHash string) int64 {
		var (
			racing sync.WaitGroup
			won    atomic.Int64
		)
		for i := range 60 {
			racing.Go(func() {
				if run := newRun(keyHash); commitAs(nodes[i%3], Author{Execution: run}, BeginAction(run, time.Now())) == nil {
					won.Add(1)
				}
			})
		}
		racing.Wait()
		return won.Load()
	}
	require.EqualValues(t, 1, race("one key"))
	require.EqualValues(t, 5, race(""))
	require.Equal(t, 6, requireSound(t, nodes[1]).OpenHolds)
}

func TestRefreshTokenIsClaimedOnceAndItsSuccessorKept(t *testing.T) {
	store, now := open(t, inDatabase(t)), time.Now()
	addUser(t, store)
	loaded := Install{ID: "inst", UserID: "usr", App: "acme", Credentials: Credentials{AccessToken: "a1", RefreshToken: "r1"}}
	require.NoError(t, store.Commit(SaveManifest(&manifest.Manifest{Apps: []manifest.App{{ID: "acme"}}}, 0),
		SaveInstall(new(loaded), true)))
	claim := func(epoch int, install *Install, othersAlive bool) error {
		mine := Refresh{Node: fmt.Sprint("node", epoch), Ownership: kv.Ownership{Epoch: epoch}, Until: now.Add(time.Minute)}
		return store.Commit(ClaimRefresh(install, mine, now, func(string) bool { return othersAlive }))
	}
	require.NoError(t, claim(1, new(loaded), true))
	require.ErrorIs(t, claim(2, new(loaded), true), ErrRefreshing)

	rotated := loaded
	rotated.Credentials = Credentials{AccessToken: "a2", RefreshToken: "r2"}
	require.NoError(t, store.Commit(EndRefresh(rotated, loaded.Credentials)))
	require.ErrorIs(t, store.Commit(EndRefresh(rotated, loaded.Credentials)), ErrOutdated)
	relocated := loaded
	relocated.Locale = "pt-PT"
	require.NoError(t, store.Commit(SaveInstall(&relocated, false)))
	require.ErrorIs(t, claim(2, &loaded, true), ErrOutdated)
	require.Equal(t, [2]string{"r2", "pt-PT"}, [2]string{loaded.Credentials.RefreshToken, loaded.Locale})

	require.NoError(t, claim(2, &loaded, true))
	require.NoError(t, claim(3, &loaded, false), "a dead node's claim holds nobody up")
}

func TestDatabaseIsRefusedWithItsCause(t *testing.T) {
	place := inDatabase(t)
	refused := func(mention string, change func(*Options)) {
		t.Helper()
		options := place
		change(&options)
		_, err := Open(options)
		require.ErrorContains(t, err, mention)
		require.NotContains(t, err.Error(), "hunter2")
	}
	refused("no tables", func(o *Options) { o.MustExist, o.Access = true, postgres.ReadOnly })
	open(t, place)
	refused("CAPRUN_ENCRYPTION_KEY", func(o *Options) { o.EncryptionKey = "" })
	refused("not the one", func(o *Options) { o.EncryptionKey += "x" })
	refused("--cluster-etcd", func(o *Options) { o.Access = postgres.Exclusive })
	refused("sslmode", func(o *Options) {
		o.URL = strings.Replace(o.URL, "sslmode=disable", "password=hunter2&sslmode=bad", 1)
	})
	refused("must look like", func(o *Options) { o.URL = "mysql://ann:hunter2@127.0.0.1:0/x" })
	refused("must look like", func(o *Options) { o.URL = "postgres://ann:hunter2@127.0.0.1:port/x" })

	versions := kvtest.SQL(t, place.URL,
		"INSERT INTO caprun_migrations SELECT max(version) + 1 FROM caprun_migrations RETURNING version")
	refused("version "+versions+", from a newer caprun", func(*Options) {})
}

func TestNodesThatStartTogetherMigrateOnce(t *testing.T) {
	place, tokens := inDatabase(t), make([]string, 4)
	var starting sync.WaitGroup
	for i := range tokens {
		own := place
		own.Dir = t.TempDir()
		starting.Go(func() {
			store, err := Open(own)
			if err == nil {
				defer func() { _ = store.Close() }()
				tokens[i], err = store.AdminToken()
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	starting.Wait()
	require.NotEmpty(t, tokens[0])
	require.Equal(t, []string{tokens[0], tokens[0], tokens[0]}, tokens[1:])
}

func TestBackupMovesBetweenEnginesWithItsHolds(t *testing.T) {
	archive := func(store *Store) io.Reader {
		checkpoint, err := store.Checkpoint()
		require.NoError(t, err)
		var out bytes.Buffer
		require.NoError(t, checkpoint.WriteBackup(&out))
		require.NoError(t, checkpoint.Close())
		return &out
	}
	records := func(store *Store) map[string]string {
		all, err := kv.Read(store.DB, func(v kv.View) (map[string]string, error) {
			all := map[string]string{}
			return all, copyRecords(v, func(key, value []byte) { all[string(key)] = string(value) }, func() error { return nil })
		})
		require.NoError(t, err)
		return all
	}
	database, local := inDatabase(t), onDisk(nil)
	local.Dir = t.TempDir()
	first, run := open(t, local), newRun("key")
	addBuyer(t, first, 1)
	require.NoError(t, first.Commit(BeginAction(run, time.Now())))
	for n := range 3 * kv.MaxBatchBytes >> 20 { // more than one round trip takes
		require.NoError(t, first.Commit(func(tx *kv.Tx) error {
			kv.NewTable[string]("padding").Put(tx, new(strings.Repeat("x", 1<<20)), fmt.Sprint(n))
			return nil
		}))
	}

	_, err := RestoreShared(archive(first), database)
	require.NoError(t, err)
	_, err = RestoreShared(archive(first), database)
	require.ErrorContains(t, err, "replaces nothing")
	second := open(t, database)
	local.Dir = t.TempDir()
	_, err = datadir.Restore(archive(second), local.Dir)
	require.NoError(t, err)

	for _, store := range []*Store{second, open(t, local)} {
		require.True(t, maps.Equal(records(first), records(store)))
		require.Equal(t, 1, requireSound(t, store).OpenHolds)
		require.True(t, fault.Is(store.Commit(BeginAction(newRun(""), time.Now())), fault.BudgetExhausted))
		ended := *run
		ended.State = Failed
		require.NoError(t, store.Commit(AdvanceAction(&ended, run.Stage(), time.Now(), new(Settled)),
			BeginAction(newRun(""), time.Now())))
	}
}
