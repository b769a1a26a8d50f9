package e2e

import (
	"context"
	"flag"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/bench/process"
	"caprun/cmd/caprun/server"
	"caprun/edge/socket"
)

var runIO = flag.String("io", "auto", "every test's server's --io: auto, ring or poll")

func TestTheChoiceOfIOIsInTheLogAndTheMetrics(t *testing.T) {
	here, err := socket.Open(socket.Auto)
	require.NoError(t, err)
	here.Close(context.Background())

	for asked, chosen := range map[socket.Mode]socket.Mode{socket.Auto: here.Mode, socket.Poll: socket.Poll} {
		t.Run(string(asked), func(t *testing.T) {
			w := start(t, "", asProcess(), with(func(o *server.Options) { o.IO = asked }))
			require.Contains(t, w.process.Log(), `"io":"`+string(chosen)+`"`)
			require.EqualValues(t, 1, w.metric(`caprun_io{mode="`+string(chosen)+`"}`))
			require.EqualValues(t, 1, w.metric("caprun_io{"))
		})
	}
	require.Contains(t, fails(t, nil, serveArguments(t.TempDir(), "--io=fast")...), `--io must be one of "auto","ring","poll"`)
}

// Of the ways to lack the ring, too few descriptors for its shards is the one that a shell can arrange.
func TestWithoutTheRingAutoPollsAndRingIsRefused(t *testing.T) {
	t.Parallel()
	scarce := func(mode string) []string {
		return append([]string{"sh", "-c", `ulimit -n 80 && exec "$0" "$@"`, binary}, serveArguments(t.TempDir(), "--io="+mode)...)
	}
	env := []string{"GOMAXPROCS=64"}
	_, err := process.Start(env, scarce("ring")...)
	require.ErrorContains(t, err, "--io ring: ")

	running, err := process.Start(env, scarce("auto")...)
	require.NoError(t, err)
	require.NoError(t, running.Stop())
	require.Contains(t, running.Log(), `"io":"poll","reason":"`)
}
