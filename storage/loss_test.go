package storage

import (
	"net/url"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func runSQL(t *testing.T, place Options, statement string) {
	address, err := url.Parse(place.URL)
	require.NoError(t, err)
	_, err = server.Query(address.Path[1:], statement)
	require.NoError(t, err)
}

func TestLogThatGoesBackIsNoticedHoweverFarItComesAgain(t *testing.T) {
	for name, later := range map[string]int{"short of its mark": 0, "up to its mark": 2, "past its mark": 3} {
		t.Run(name, func(t *testing.T) {
			place := inDatabase(t)
			writer, reader := open(t, place), open(t, place)
			change := func(tx *tx) error {
				tx.notify(Notice{Kind: ManifestChanged})
				return nil
			}
			tenure := Tenure{Shard: 7}
			require.NoError(t, writer.Commit(BeginTenure(&tenure)))
			runSQL(t, place, "CREATE TABLE saved AS TABLE caprun_records")
			require.NoError(t, writer.Commit(change))
			require.NoError(t, writer.Commit(change))
			require.NoError(t, reader.CatchUp(writer.NoticesSeen()))

			runSQL(t, place, "BEGIN; DELETE FROM caprun_records; INSERT INTO caprun_records TABLE saved; COMMIT")
			newcomer := open(t, place)
			for range later {
				require.NoError(t, newcomer.Commit(change))
			}
			var missed atomic.Bool
			reader.Follow(func(heard []Notice) error {
				if slices.Contains(heard, Notice{Kind: NoticesMissed}) {
					missed.Store(true)
				}
				return nil
			})
			require.Eventually(t, missed.Load, time.Minute, 10*time.Millisecond)
			require.ErrorIs(t, commitAs(newcomer, Author{Tenure: tenure}, change), ErrDeposed)
			require.NoError(t, newcomer.Commit(change))
			require.NoError(t, reader.CatchUp(newcomer.NoticesSeen()))
			require.Equal(t, newcomer.NoticesSeen(), reader.NoticesSeen())
		})
	}
}
