package storage

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/manifest"
	"caprun/internal/registry"
	"caprun/storage/kv"
)

func addUser(t *testing.T, store *Store) {
	t.Helper()
	require.NoError(t, store.Commit(CreatePlatform(&Platform{ID: "plt"}),
		EnrolEndUser(&EndUser{ID: "usr", PlatformID: "plt", ExternalID: "ann"},
			&APIKey{ID: "key", PlatformID: "plt", Hash: "hash"})))
}

func consumer(name string) Consumer { return Consumer{UserID: "usr", Ref: "acme/page", Name: name} }

func position(t *testing.T, store *Store, name string) int {
	cursor, err := store.Cursor(consumer(name))
	require.NoError(t, err)
	if cursor == nil {
		return 0
	}
	number, err := strconv.Atoi(cursor.Position)
	require.NoError(t, err)
	return number
}

func TestRefusedWriteChangesNothing(t *testing.T) {
	onEachEngine(t, func(t *testing.T, place Options) {
		store := open(t, place)
		addUser(t, store)
		err := store.Commit(SaveCursor(consumer("a"), Cursor{Position: "1"}), RevokeKey("plt", "no such key"))
		require.True(t, fault.Is(err, fault.NotFound))
		require.Zero(t, position(t, store, "a"))
	})
}

func TestDeletedTenantLeavesNoRowsAndTakesNoMore(t *testing.T) {
	onEachEngine(t, func(t *testing.T, place Options) {
		store := open(t, place)
		addUser(t, store)
		writes := []Op{
			SaveCursor(consumer("a"), Cursor{}),
			SaveInstall(&Install{UserID: "usr", App: "acme"}, true),
			SavePoll(Poll{ID: "p", UserID: "usr"}),
		}
		require.NoError(t, store.Commit(SaveManifest(&manifest.Manifest{Apps: []manifest.App{{ID: "acme"}}}, 0)))
		require.NoError(t, store.Commit(writes...))
		require.NoError(t, store.Commit(DeleteEndUser("plt", "usr")))
		require.NoError(t, store.Commit(DeletePlatform("plt")))
		for _, late := range writes {
			require.Error(t, store.Commit(late))
		}
		left, err := kv.Read(store.DB, func(v kv.View) (names []string, err error) {
			err = copyRecords(v, func(key, _ []byte) { names = append(names, string(kv.KeyspaceOf(key))) }, nil)
			return names, err
		})
		require.NoError(t, err)
		require.Equal(t, []string{"app", "built", "key-proof", "manifest-revision"}, left)
	})
}

func TestSweepGoesOnPastOneWrite(t *testing.T) {
	onEachEngine(t, func(t *testing.T, place Options) {
		store, now := open(t, place), time.Now()
		var failures []Op
		for i := range 3*kv.MaxDeletedPerWrite + 1 {
			failures = append(failures, SaveFailure(Execution{
				ID: ids.New(ExecutionPrefix, now), UserID: "usr", PlatformID: "plt",
				CreatedAt: now.Add(-time.Duration(i) * time.Hour),
			}))
		}
		require.NoError(t, store.Commit(failures...))
		require.NoError(t, store.Sweep(t.Context(), now, Retention{Executions: time.Minute}))
		page, err := store.Executions(ExecutionQuery{Limit: 10})
		require.NoError(t, err)
		require.Len(t, page.Records, 1)
	})
}

func TestScansSeeTheirBatchAndCrossPages(t *testing.T) {
	onEachEngine(t, func(t *testing.T, place Options) {
		const count = 300
		store, gate, results := open(t, place), make(chan struct{}), make(chan error, count+1)
		addUser(t, store)
		// The first write waits, so that the rest share a batch.
		store.Submit(Author{}, func(err error) { results <- err }, func(*kv.Tx) error { <-gate; return nil })
		for n := range count {
			store.Submit(Author{}, func(err error) { results <- err }, CreateEndpoint(&Endpoint{ID: fmt.Sprint(n), Owner: "plt"}))
			store.Submit(Author{}, func(error) {}, AppendEvent("usr", &Event{Placements: []string{"home"}, Data: []byte("0")}))
		}
		close(gate)
		accepted := -1
		for range count + 1 {
			if <-results == nil {
				accepted++
			}
		}
		require.Equal(t, maxEndpointsPerOwner, accepted)
		require.NoError(t, store.Commit())

		forwards, err := store.Feed("usr", 0, count+1)
		require.NoError(t, err)
		backwards, err := store.LatestEvents("usr", "home", count+1)
		require.NoError(t, err)
		require.Len(t, forwards.Events, count)
		require.Len(t, backwards, count)
		for i := range count {
			require.EqualValues(t, [2]int{i + 1, count - i}, [2]int{int(forwards.Events[i].Seq), int(backwards[i].Seq)})
		}
		require.NoError(t, store.Commit(AppendEvent("usr", &Event{Data: []byte("0")}), DeleteEndUser("plt", "usr")))
		forwards, err = store.Feed("usr", 0, 1)
		require.NoError(t, err)
		require.Zero(t, forwards)
	})
}

func TestWriteThatRestsOnAnOldRecordIsRefused(t *testing.T) {
	onEachEngine(t, func(t *testing.T, place Options) {
		store, run := open(t, place), newRun("")
		addBuyer(t, store, 1)
		require.NoError(t, store.Commit(BeginAction(run, time.Now())))
		for _, step := range []func(*Execution){
			func(e *Execution) { e.Attempts = make([]Attempt, 1) },
			func(e *Execution) { e.Action.Begun++ },
			func(e *Execution) { e.State = Failed },
		} {
			from := run.Stage()
			step(run)
			require.NoError(t, store.Commit(AdvanceAction(run, from, time.Now(), new(Settled))))
			require.ErrorIs(t, store.Commit(AdvanceAction(run, from, time.Now(), new(Settled))), ErrOutdated)
		}
		require.Zero(t, requireSound(t, store).OpenHolds)
		require.NoError(t, store.Commit(SaveManifest(new(manifest.Manifest), 0)))
		require.ErrorIs(t, store.Commit(SaveManifest(new(manifest.Manifest), 0)), ErrOutdated)
	})
}

func TestAssistantsFromBeforeTheirIndexAreListed(t *testing.T) {
	onEachEngine(t, func(t *testing.T, place Options) {
		earlier := reopen(t, place)
		require.NoError(t, earlier.Commit(func(tx *kv.Tx) error {
			built.Delete(tx, string(assistantsFor.Keyspace))
			for id, owner := range map[string]string{"1": "usr_ann", "2": "usr_bob", "3": "the boss"} {
				assistants.Put(tx, &Assistant{ID: id, PlatformID: "plt", OwnerID: owner}, id)
			}
			assistants.Put(tx, &Assistant{ID: "4", PlatformID: "plt", Type: registry.OrgShared}, "4")
			return nil
		}))
		require.NoError(t, earlier.Close())
		paged, err := open(t, place).AssistantsFor("plt", "usr_ann", "", Page{Number: 1, Limit: 10})
		require.NoError(t, err)
		require.Equal(t, 2, paged.Total)
		require.Equal(t, []string{"1", "4"}, []string{paged.Records[0].ID, paged.Records[1].ID})
	})
}
