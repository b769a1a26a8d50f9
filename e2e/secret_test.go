package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCommandLineEchoesNoSecret(t *testing.T) {
	t.Parallel()
	const database = "postgres://ann:hunter2@127.0.0.1:0/db"
	env := []string{"CAPRUN_ADMIN_TOKEN=" + adminToken, "CAPRUN_ENCRYPTION_KEY=" + storeKey}
	for _, test := range []struct {
		says, variable string
		arguments      []string
	}{
		{says: "unexpected argument postgres://ann:xxxxx@127.0.0.1:0/db", arguments: []string{"serve", database}},
		{says: "unexpected argument", arguments: []string{database}},
		{says: "unexpected argument", arguments: []string{"verify", `postgres://ann:a@b/"hunter2 #%@127.0.0.1:0/db`}},
		{says: "unexpected argument", arguments: []string{"verify", "postgres://127.0.0.1:0/db?password=hunter2&sslmode=disable"}},
		{says: "unexpected argument", arguments: []string{"verify", "host=127.0.0.1 password='a hunter2'"}},
		{says: "unexpected argument", arguments: []string{"verify", "ann:hunter2@127.0.0.1:0/db"}},
		{says: "unexpected argument", arguments: []string{"serve", "CAPRUN_ENCRYPTION_KEY=hunter2"}},
		{says: "unexpected argument", arguments: []string{"serve", "sk-admin_hunter2"}},
		{says: "--max-in-flight", arguments: []string{"serve", `--max-in-flight=postgres://ann:"hunter2@127.0.0.1:0/db`}},
		{says: "--log-format", arguments: []string{"serve"}, variable: "CAPRUN_LOG_FORMAT=" + database},
		{says: "--listen", arguments: []string{"serve", "--listen", database}},
		{says: "ann:xxxxx@", arguments: []string{"verify", "--data", database}},
		{says: "ann:xxxxx@", arguments: []string{"restore", database}},
		{says: "invalid port", arguments: []string{"verify", "--store", database}},
		{says: "ann:xxxxx@", arguments: []string{"backup", "file", "--url", "http://ann:hunter2/x@127.0.0.1:0"}},
		{says: "ann:xxxxx", arguments: []string{"backup", "file", "--url", "http://ann:hunter2#x@127.0.0.1:0"}},
		{says: "missing.pem", arguments: []string{"serve", "--tls-cert=missing.pem", "--tls-key=missing.pem"}},
	} {
		said := fails(t, append(strings.Fields(test.variable), env...), test.arguments...)
		require.NotContains(t, said, "hunter2")
		require.Contains(t, said, test.says)
	}
}
