package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	temporary "caprun/bench/lab/postgres"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/ledger"
	"caprun/internal/manifest"
	"caprun/internal/money"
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

func TestEarlierTenureWritesNothing(t *testing.T) {
	place := inDatabase(t)
	old, taker := open(t, place), open(t, place)
	addUser(t, old)
	first, second, other := Tenure{Shard: 7}, Tenure{Shard: 7}, Tenure{Shard: 8}
	save := func(position string) Op { return SaveCursor(consumer("a"), Cursor{Position: position}) }
	require.NoError(t, old.Commit(BeginTenure(&first), BeginTenure(&other)))
	require.NoError(t, commitAs(old, Author{Tenure: first}, save("1")))
	require.NoError(t, taker.Commit(BeginTenure(&second)))
	require.ErrorIs(t, commitAs(old, Author{Tenure: first}, save("2")), ErrDeposed)
	require.Equal(t, 1, position(t, taker, "a"))
	require.NoError(t, commitAs(old, Author{Tenure: other}, save("3")))
	require.NoError(t, commitAs(taker, Author{Tenure: second}, save("4")))
}

func TestRefreshTokenIsClaimedOnceAndItsSuccessorKept(t *testing.T) {
	store, now := open(t, inDatabase(t)), time.Now()
	addUser(t, store)
	loaded := Install{ID: "inst", UserID: "usr", App: "acme", Credentials: Credentials{AccessToken: "a1", RefreshToken: "r1"}}
	require.NoError(t, store.Commit(SaveManifest(&manifest.Manifest{Apps: []manifest.App{{ID: "acme"}}}, 0), SaveInstall(new(loaded), true)))
	claim := func(epoch int, install *Install, othersAlive bool) error {
		mine := Refresh{Node: fmt.Sprint("node", epoch), Tenure: Tenure{Epoch: epoch}, Until: now.Add(time.Minute)}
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

func TestOtherNodesHearOfChangesUnasked(t *testing.T) {
	place := inDatabase(t)
	writer, reader := open(t, place), open(t, place)
	addUser(t, writer)
	heard := make(chan Notice, 10)
	reader.Follow(func(notices []Notice) error {
		for _, notice := range notices {
			heard <- notice
		}
		return nil
	})
	require.NoError(t, writer.Commit(RevokeKey("plt", "key")))
	require.Equal(t, Notice{Kind: KeyRevoked, ID: "hash"}, <-heard)

	require.NoError(t, writer.Commit(func(tx *tx) error { // as if entries had been dropped before the reader got to them
		noticeHead.put(tx, new(uint64(keptNotices)))
		return nil
	}))
	require.NoError(t, writer.Commit(DeleteEndUser("plt", "usr")))
	require.Equal(t, []NoticeKind{NoticesMissed, UserDeleted}, []NoticeKind{(<-heard).Kind, (<-heard).Kind})
}

func TestRepeatIsNotAnsweredFromABatchThatTheStandbyLacks(t *testing.T) {
	own, err := temporary.Start()
	if errors.Is(err, temporary.ErrNotInstalled) && os.Getenv("CI") == "" {
		t.Skip("skipped: PostgreSQL is not installed")
	}
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, own.Stop()) })
	sql := func(statement string) string {
		rows, _ := own.Query("postgres", statement) // each result is checked
		return rows
	}
	const waiting = " FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
	awaitWait := func() {
		require.Eventually(t, func() bool { return sql("SELECT count(*)"+waiting) == "1" }, time.Minute, 10*time.Millisecond)
	}
	place := Options{Dir: t.TempDir(), URL: own.URL("postgres"), Company: postgres.Nodes, EncryptionKey: testKey, Log: slog.New(slog.DiscardHandler)}
	first, second := open(t, place), open(t, place)
	addUser(t, first)
	require.NoError(t, own.Set("synchronous_standby_names", "absent"))
	require.NoError(t, own.Restart()) // so that the setting is in force

	written, repeated := make(chan error, 1), make(chan error, 1)
	first.Submit(Author{}, func(err error) { written <- err }, SaveCursor(consumer("a"), Cursor{Position: "1"}))
	awaitWait()
	first.GiveUp() // as a node that stops does, which cancels the wait
	require.ErrorContains(t, <-written, "may or may not")
	require.Eventually(t, func() bool {
		return sql("SELECT count(*) FROM caprun_records WHERE position('cursor' IN key) = 1") == "1"
	}, time.Minute, 10*time.Millisecond)

	second.Submit(Author{}, func(err error) { repeated <- err }) // like a repeat, it finds nothing to write
	awaitWait()
	require.Empty(t, repeated)
	_, err = second.Checkpoint()
	require.ErrorIs(t, err, postgres.ErrUnavailable)
	require.NoError(t, own.Set("synchronous_standby_names", ""))
	require.NoError(t, <-repeated)
}

// cutter stands between a store and its database, and cuts the connection that next carries the marker.
type cutter struct {
	marker []byte
	// armed and passesOn are read for each cut. If it passes the marked bytes on, only the answer is lost.
	armed, passesOn atomic.Bool
}

func (c *cutter) interpose(t *testing.T, place Options) Options {
	address, err := url.Parse(place.URL)
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, listener.Close()) })
	database := address.Host
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go c.relay(client, database)
		}
	}()
	address.Host = listener.Addr().String()
	place.URL = address.String()
	return place
}

func (c *cutter) relay(client net.Conn, database string) {
	const cancelRequest = 80877102
	defer client.Close()
	upstream, err := net.Dial("tcp", database)
	if err != nil {
		return
	}
	go func() {
		defer upstream.Close()
		_, _ = io.Copy(client, upstream)
		_, _ = io.Copy(io.Discard, upstream)
	}()
	defer func() { _ = upstream.(*net.TCPConn).CloseWrite() }()
	for buffer := make([]byte, 1<<20); ; {
		size, err := client.Read(buffer)
		if size >= 8 && binary.BigEndian.Uint32(buffer[4:]) == cancelRequest { // it would race with the bytes that were passed on
			return
		}
		cut := bytes.Contains(buffer[:size], c.marker) && c.armed.Swap(false)
		if cut {
			_ = client.Close()
		}
		if !cut || c.passesOn.Load() {
			_, _ = upstream.Write(buffer[:size])
		}
		if cut || err != nil {
			return
		}
	}
}

func TestCommitThatLosesItsConnectionSaysWhatHappened(t *testing.T) {
	cut := &cutter{marker: []byte("ledger\x00plt")}
	store := open(t, cut.interpose(t, inDatabase(t)))
	addUser(t, store)
	balance := money.Micros(0)
	for _, arrives := range []bool{true, false, true, false} {
		cut.passesOn.Store(arrives)
		cut.armed.Store(true)
		if err := store.Commit(FundWallet(&Funding{PlatformID: "plt", At: time.Now()}, 1)); arrives {
			require.NoError(t, err)
			balance++
		} else {
			require.ErrorIs(t, err, postgres.ErrUnavailable)
		}
		require.False(t, cut.armed.Load())
		wallet := &Funding{PlatformID: "plt"}
		require.NoError(t, store.Commit(FundWallet(wallet, 0)))
		require.Equal(t, balance, wallet.Wallet.Balance)
	}
	requireSound(t, store)
}

func TestWriterThatFreezesWithTheLockIsEvicted(t *testing.T) {
	place := inDatabase(t)
	frozen, other := open(t, place), open(t, place)
	addUser(t, other)
	locked, thaw, result := make(chan struct{}), make(chan struct{}), make(chan error)
	frozen.Submit(Author{}, func(err error) { result <- err }, SaveCursor(consumer("a"), Cursor{Position: "1"}), func(*tx) error {
		close(locked)
		<-thaw
		return nil
	})
	<-locked
	require.NoError(t, other.Commit(SaveCursor(consumer("a"), Cursor{Position: "2"})))
	close(thaw)
	require.ErrorIs(t, <-result, postgres.ErrUnavailable)
	require.Equal(t, 2, position(t, frozen, "a"))
	require.NoError(t, frozen.Commit(SaveCursor(consumer("a"), Cursor{Position: "3"})))
}

func TestOverlongKeyFailsOnlyItsOwnWrite(t *testing.T) {
	store := open(t, inDatabase(t))
	addUser(t, store)
	var name strings.Builder
	for name.Len() < 4*maxKeyBytes {
		name.WriteString(ids.Random(""))
	}
	require.True(t, fault.Is(store.Commit(SaveCursor(consumer(name.String()), Cursor{})), fault.InvalidParams))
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
	refused("no tables", func(o *Options) { o.MustExist, o.Company = true, postgres.Anyone })
	open(t, place)
	refused("CAPRUN_ENCRYPTION_KEY", func(o *Options) { o.EncryptionKey = "" })
	refused("not the one", func(o *Options) { o.EncryptionKey += "x" })
	refused("--cluster-etcd", func(o *Options) { o.Company = postgres.Alone })
	refused("sslmode", func(o *Options) { o.URL = strings.Replace(o.URL, "sslmode=disable", "password=hunter2&sslmode=bad", 1) })
	refused("must look like", func(o *Options) { o.URL = "mysql://ann:hunter2@127.0.0.1:0/x" })
	refused("must look like", func(o *Options) { o.URL = "postgres://ann:hunter2@127.0.0.1:port/x" })

	address, err := url.Parse(place.URL)
	require.NoError(t, err)
	versions, err := server.Query(address.Path[1:], "INSERT INTO caprun_migrations SELECT max(version) + 1 FROM caprun_migrations RETURNING version")
	require.NoError(t, err)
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
		all, err := read(store, func(v view) (map[string]string, error) {
			all := map[string]string{}
			return all, copyRecords(v.rows, func(key, value []byte) { all[string(key)] = string(value) }, func() error { return nil })
		})
		require.NoError(t, err)
		return all
	}
	database, local := inDatabase(t), onDisk(nil)
	local.Dir = t.TempDir()
	first, run := open(t, local), newRun("key")
	addBuyer(t, first, 1)
	require.NoError(t, first.Commit(BeginAction(run, time.Now())))
	for n := range 3 * maxBatchBytes >> 20 { // more than one round trip takes
		require.NoError(t, first.Commit(func(tx *tx) error {
			tx.set(counts.key("padding", fmt.Sprint(n)), make([]byte, 1<<20))
			return nil
		}))
	}

	_, err := RestoreShared(archive(first), database)
	require.NoError(t, err)
	_, err = RestoreShared(archive(first), database)
	require.ErrorContains(t, err, "replaces nothing")
	second := open(t, database)
	local.Dir = t.TempDir()
	_, err = Restore(archive(second), local.Dir)
	require.NoError(t, err)

	for _, store := range []*Store{second, open(t, local)} {
		require.True(t, maps.Equal(records(first), records(store)))
		require.Equal(t, 1, requireSound(t, store).OpenHolds)
		require.True(t, fault.Is(store.Commit(BeginAction(newRun(""), time.Now())), fault.BudgetExhausted))
		ended := *run
		ended.State = Failed
		require.NoError(t, store.Commit(AdvanceAction(&ended, run.Stage(), time.Now(), new(Settled)), BeginAction(newRun(""), time.Now())))
	}
}
