package bench

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOpenLoopSortsEveryAnswer(t *testing.T) {
	var right, wrong, polite, bare atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/right":
			right.Add(1)
			fmt.Fprint(w, "the echo")
		case "/wrong":
			wrong.Add(1)
		case "/polite":
			polite.Add(1)
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(503)
		default:
			bare.Add(1)
			w.WriteHeader(503)
		}
	}))
	defer server.Close()
	loop := OpenLoop{Address: server.Listener.Addr().String(), MaxConnections: 3, Memory: func() (int64, error) { return 42, nil }}
	for _, path := range []string{"/bare", "/polite", "/wrong", "/right"} {
		loop.Requests = append(loop.Requests, Request{Path: path, Echo: "echo"})
	}
	results, err := loop.Run(t.Context(), Phase{Rate: 200, Duration: 300 * time.Millisecond})
	require.NoError(t, err)
	got := results[0]
	require.Positive(t, bare.Load())
	require.Equal(t, []int64{right.Load(), wrong.Load(), polite.Load() + bare.Load(), bare.Load(), 0, 42},
		[]int64{got.Succeeded, got.Wrong, got.Shed, got.WithoutRetryAfter, got.Errors, got.PeakResident})
	require.LessOrEqual(t, got.Connections, loop.MaxConnections)
}
