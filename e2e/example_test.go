package e2e

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// startExample returns the URL of the example provider.
func startExample(t *testing.T, env ...string) string {
	program := filepath.Join(t.TempDir(), "provider")
	build := exec.Command("go", "build", "-o", program, "caprun/examples/provider")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	output, err := build.CombinedOutput()
	require.NoError(t, err, "%s", output)

	running := exec.CommandContext(t.Context(), program, "-listen=127.0.0.1:0")
	running.Env = env
	stdout, err := running.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, running.Start())
	t.Cleanup(func() { _ = running.Wait() }) // the end of the test has killed it
	url, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	return strings.TrimSpace(url)
}

func TestExampleProviderServesItsManifest(t *testing.T) {
	w := start(t, "")
	url := startExample(t, "NOTES_KEY=right-key")
	manifest, err := filepath.Abs("../examples/provider/manifest.yaml")
	require.NoError(t, err)
	w.applyFile(manifest, "NOTES_URL="+url, "NOTES_KEY=right-key")

	ann := w.newUser("ann").trusted()
	const milk = `{"input":{"text":"Buy milk"},"confirmed":true}`
	require.Equal(t, 1, ann.execute("notebook/add_note", milk).expect(200).number("result.number"))
	require.JSONEq(t, `[{"number":1,"text":"Buy milk"}]`, ann.execute("notebook/notes", "").expect(200).json("data.notes").Raw)
	require.Equal(t, "[]", w.newUser("bob").execute("notebook/notes", "").expect(200).json("data.notes").Raw)

	direct := client{w: &world{t: t, url: url}}
	for range 2 {
		retried := direct.post("/capabilities/add_note/execute", milk, "X-Api-Key", "right-key", "X-Aiffinity-Idempotency-Key", "once")
		require.Equal(t, 1, retried.expect(200).number("result.number"))
	}

	w.applyFile(manifest, "NOTES_URL="+url, "NOTES_KEY=wrong-key")
	ann.execute("notebook/add_note", milk).expectError(403, "PERMISSION_DENIED")
}
