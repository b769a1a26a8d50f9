package e2e

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// blocks returns a page's fenced blocks in one language.
func blocks(t *testing.T, page, language string) (found []string) {
	text, err := os.ReadFile(filepath.Join("..", page))
	require.NoError(t, err)
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		found = append(found, match[1])
	}
	require.NotEmpty(t, found)
	return found
}

// checkout is a directory that builds as the real one does, and keeps what commands leave behind.
type checkout struct {
	t   *testing.T
	dir string
}

func newCheckout(t *testing.T) checkout {
	c := checkout{t, t.TempDir()}
	for name := range strings.FieldsSeq("Makefile go.mod go.sum cmd edge actors storage internal bench") {
		source, err := filepath.Abs(filepath.Join("..", name))
		require.NoError(t, err)
		require.NoError(t, os.Symlink(source, filepath.Join(c.dir, name)))
	}
	return c
}

func (c checkout) shell(script string) *exec.Cmd {
	shell := exec.Command("sh", "-ec", script)
	shell.Dir, shell.SysProcAttr = c.dir, &syscall.SysProcAttr{Setpgid: true}
	shell.Env = append(os.Environ(), "CAPRUN_LISTEN=127.0.0.1:0", "no_proxy=*", "MAKEFLAGS=", "RACE=", "ARGS=",
		"GOBIN="+filepath.Join(c.dir, "installed"))
	return shell
}

func (c checkout) run(script string) string {
	output, err := c.shell(script).CombinedOutput()
	require.NoError(c.t, err, "%s\n%s", script, output)
	return string(output)
}

// serve runs a command until the test ends, and returns the first address that it prints.
func (c checkout) serve(script string) string {
	shell := c.shell(script)
	output, err := shell.StdoutPipe()
	require.NoError(c.t, err)
	shell.Stderr = shell.Stdout
	require.NoError(c.t, shell.Start())
	lines := bufio.NewScanner(output)
	c.t.Cleanup(func() {
		require.NoError(c.t, syscall.Kill(-shell.Process.Pid, syscall.SIGINT))
		for lines.Scan() {
			c.t.Log(lines.Text()) // the pipe closes when the whole group has ended
		}
		_ = shell.Wait() // it was interrupted
	})
	for lines.Scan() {
		if url := regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(lines.Text()); url != "" {
			return url
		}
	}
	require.FailNow(c.t, "it ended without serving", script)
	return ""
}

func TestReadmeCommandsWork(t *testing.T) {
	for _, program := range []string{"make", "curl", "jq"} {
		needProgram(t, program)
	}
	t.Parallel()
	c, provider := newCheckout(t), newProvider(t)
	manifest := strings.Replace(blocks(t, "README.md", "yaml")[0], "https://runtime.acme.example", provider.URL, 1)
	require.NoError(t, os.WriteFile(filepath.Join(c.dir, "acme.yaml"), []byte(manifest), 0o600))
	var url string
	for line := range strings.Lines(strings.Join(blocks(t, "README.md", "sh"), "")) {
		switch {
		case strings.HasPrefix(line, "make test"):
			require.Contains(t, c.run("make --dry-run test"), "go test") // this is its real run
		case strings.HasPrefix(line, "make demo"), strings.Contains(line, "caprun serve"):
			url = c.serve(line)
			c.run("curl --fail " + url + "/readyz")
		default:
			c.run(line)
		}
	}
	firstRequest := strings.Replace(blocks(t, "docs/api.md", "sh")[0], "http://127.0.0.1:8080", url, 1)
	require.Contains(t, c.run(firstRequest), `"status":"ok"`)
	require.Equal(t, "Lisbon", provider.last("current_weather").json("params.location").Str)
}
