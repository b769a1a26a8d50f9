package postgres

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestACommitOutlivesARestart(t *testing.T) {
	cluster, err := Start(Options{Launcher: []string{"env"}, Settings: []string{"max_connections=17"}})
	if errors.Is(err, ErrNotInstalled) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, cluster.Stop())
		require.NoDirExists(t, cluster.dir)
	})
	_, err = cluster.Query("postgres", "create table kept as select 7 as n")
	require.NoError(t, err)

	url, pid := cluster.URL("postgres"), cluster.PID()
	require.NoError(t, cluster.Restart())
	require.Equal(t, url, cluster.URL("postgres"))
	require.NotEqual(t, pid, cluster.PID())
	row, err := cluster.Query("postgres", "select n, current_setting('max_connections') from kept")
	require.NoError(t, err)
	require.Equal(t, "7|17", row)
}
