package e2e

import (
	"crypto/tls"
	"errors"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/bench/process"
	"caprun/storage/kv"
	"caprun/storage/kv/kvtest"
	"caprun/storage/postgres"
)

// mountedPair is laid out as Kubernetes mounts a secret: each file is a link through ..data, which is swapped.
type mountedPair struct {
	t              *testing.T
	dir, cert, key string
}

func mountPair(t *testing.T, pair keyPair) mountedPair {
	dir := t.TempDir()
	m := mountedPair{t, dir, filepath.Join(dir, "tls.crt"), filepath.Join(dir, "tls.key")}
	require.NoError(t, errors.Join(os.Symlink("..data/tls.crt", m.cert), os.Symlink("..data/tls.key", m.key)))
	m.swap(pair)
	return m
}

func (m mountedPair) swap(pair keyPair) {
	version, link := m.t.TempDir(), filepath.Join(m.dir, "..data_tmp")
	require.NoError(m.t, errors.Join(
		os.WriteFile(filepath.Join(version, "tls.crt"), []byte(pair.cert), 0o600),
		os.WriteFile(filepath.Join(version, "tls.key"), []byte(pair.key), 0o600),
		os.Symlink(version, link), os.Rename(link, filepath.Join(m.dir, "..data"))))
}

func TestRenewedCertificateIsServedWithoutARestart(t *testing.T) {
	t.Parallel()
	first, renewed := newKeyPair(t, "first"), newKeyPair(t, "renewed")
	files := mountPair(t, first)
	running, err := process.Start(nil,
		append([]string{binary}, serveArguments(t.TempDir(), "--tls-cert", files.cert, "--tls-key", files.key)...)...)
	require.NoError(t, err)
	defer func() { require.NoError(t, running.Stop()) }()
	dial := func() *tls.Conn {
		conn, err := tls.Dial("tcp", strings.TrimPrefix(running.URL, "https://"), &tls.Config{InsecureSkipVerify: true})
		require.NoError(t, err)
		return conn
	}
	served := func() string {
		conn := dial()
		defer func() { _ = conn.Close() }()
		return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
	}
	w, kept := &world{t: t}, dial()
	defer func() { _ = kept.Close() }()

	files.swap(keyPair{renewed.cert, first.key})
	w.eventually("the mismatch is logged", func() bool { return strings.Contains(running.Log(), "does not match") })
	require.Equal(t, "first", served())
	files.swap(renewed)
	w.eventually("the new one is in use", func() bool { return strings.Contains(running.Log(), "a new certificate is in use") })
	require.Equal(t, "renewed", served())

	_, err = io.WriteString(kept, "GET /healthz HTTP/1.0\r\nHost: caprun\r\n\r\n")
	require.NoError(t, err)
	answer, _ := io.ReadAll(kept) // it ends when the server hangs up
	require.Contains(t, string(answer), "200 OK", "a connection from before goes on")
}

func TestRenewedClientCertificateIsShownToPostgres(t *testing.T) {
	t.Parallel()
	database := startPostgres(t)
	defer func() { require.NoError(t, database.Stop()) }()
	query := func(sql string) string {
		rows, err := database.Query("postgres", sql)
		require.NoError(t, err)
		return strings.TrimSpace(rows)
	}
	// PostgreSQL wants to own its key, so it writes its files itself.
	folder, own := query("SHOW data_directory"), newKeyPair(t, "database")
	first, renewed := newKeyPair(t, "first"), newKeyPair(t, "renewed")
	texts := map[string]string{"server.crt": own.cert, "server.key": own.key, "clients.crt": first.cert + renewed.cert}
	for name, text := range texts {
		query("COPY (SELECT regexp_split_to_table('" + text + "', '\n')) TO '" + filepath.Join(folder, name) + "'")
		require.NoError(t, os.Chmod(filepath.Join(folder, name), 0o600))
	}
	query("ALTER SYSTEM SET ssl_ca_file = 'clients.crt'")
	query("ALTER SYSTEM SET ssl = on")
	require.NoError(t, database.Restart())

	files := mountPair(t, first)
	address, err := url.Parse(database.URL("postgres"))
	require.NoError(t, err)
	address.RawQuery = url.Values{"sslmode": {"require"}, "sslcert": {files.cert}, "sslkey": {files.key}}.Encode()
	engine, err := postgres.Open(address.String(), postgres.Exclusive, nil, kvtest.Log)
	require.NoError(t, err)
	store, w := kvtest.Open(t, kv.Config{Engine: engine}), &world{t: t}
	const sessions = " FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'caprun'"
	files.swap(renewed) // pgx reads the files for each connection, which the manual relies on
	query("SELECT pg_terminate_backend(pid, 10000)" + sessions)
	w.eventually("it connects again", func() bool { return store.Commit() == nil })
	require.Equal(t, "/CN=renewed", query("SELECT DISTINCT client_dn"+sessions+" AND client_dn IS NOT NULL"))
}
