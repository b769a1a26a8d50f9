package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/cmd/caprun/server"
)

func (w *world) backUp() (file, said string) {
	file = filepath.Join(w.t.TempDir(), "backup.tar.zst")
	return file, succeeds(w.t, []string{"CAPRUN_ADMIN_TOKEN=" + adminToken}, "backup", file, "--url", w.url)
}

func TestBackupUnderLoadRestoresToAWorkingCopy(t *testing.T) {
	w := start(t, shop, onPebble)
	w.fund("100")
	ann := w.buyer("ann", "100")
	before := ann.run("draw", `"idempotency_key":"1"`).expect(200)
	load := inBackground(func() []int {
		return atOnce(8, func(int) int {
			for range 100 {
				ann.run("draw")
			}
			return 0
		})
	})
	w.eventually("the load is under way", w.provider.reaches("draw", 100))
	file, said := w.backUp()
	require.Contains(t, said, "holds the encryption key")
	load()
	require.Contains(t, fails(t, nil, "restore", file, "--data", w.options.Data), "is not empty")
	w.stop()

	w.options.Data = filepath.Join(t.TempDir(), "copy")
	succeeds(t, nil, "restore", file, "--data", w.options.Data)
	require.Contains(t, succeeds(t, nil, "verify", "--data", w.options.Data), "ok:")
	w.launch()
	require.Equal(t, before.body, ann.run("draw", `"idempotency_key":"1"`).expect(200).body)
	require.GreaterOrEqual(t, ann.get("/v1/me/budget").json("used_usd").Num, 0.9)
	require.Equal(t, "billed", ann.run("draw").expect(200).text("final_state"))
	w.verify()
}

func TestBackupLeavesOutAKeyThatIsKeptElsewhere(t *testing.T) {
	key := strings.Repeat("k", 32)
	w := start(t, shop, with(func(o *server.Options) { o.EncryptionKey = key }))
	file, said := w.backUp()
	require.Contains(t, said, "CAPRUN_ENCRYPTION_KEY")
	dir := t.TempDir()
	require.Contains(t, succeeds(t, nil, "restore", file, "--data", dir), "set CAPRUN_ENCRYPTION_KEY")
	require.Contains(t, fails(t, nil, "verify", "--data", dir), "no encryption key")
	succeeds(t, []string{"CAPRUN_ENCRYPTION_KEY=" + key}, "verify", "--data", dir)
}

func TestDamagedBackupRestoresNothing(t *testing.T) {
	w := start(t, shop)
	file, _ := w.backUp()
	whole, err := os.ReadFile(file)
	require.NoError(t, err)
	flipped := []byte(string(whole))
	flipped[len(whole)/2] ^= 1
	for _, damaged := range [][]byte{nil, []byte("text"), whole[:len(whole)/2], whole[:len(whole)-1], flipped} {
		dir := t.TempDir()
		require.Contains(t, fails(t, nil, "restore", writeFile(t, "damaged", string(damaged)), "--data", dir), "cannot restore")
		left, err := os.ReadDir(dir)
		require.NoError(t, err)
		require.Empty(t, left)
	}

	require.Contains(t, fails(t, []string{"CAPRUN_ADMIN_TOKEN=" + w.platform.key}, "backup", file, "--url", w.url), "admin token")
	kept, err := os.ReadFile(file)
	require.NoError(t, err)
	require.Equal(t, whole, kept)
}
