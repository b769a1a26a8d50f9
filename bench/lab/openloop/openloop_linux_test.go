package openloop

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func serve(t *testing.T, handle http.HandlerFunc) (address string) {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestEveryAnswerIsSorted(t *testing.T) {
	var mu sync.Mutex
	seen := map[string]int64{}
	loop := Loop{Connections: 16, QuietRate: 20, QuietRequests: []Request{{Path: "/quiet", Echo: "echo"}}}
	loop.Address = serve(t, func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		seen[r.URL.Path]++
		mu.Unlock()
		switch r.URL.Path {
		case "/right", "/quiet":
			fmt.Fprint(w, "the echo")
		case "/closing":
			w.Header().Set("Connection", "close")
			fmt.Fprint(w, "the echo")
		case "/polite":
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(503)
		case "/bare":
			w.WriteHeader(503)
		case "/missing":
			w.WriteHeader(404)
		case "/cut":
			panic(http.ErrAbortHandler)
		}
	})
	for _, path := range []string{"/bare", "/polite", "/wrong", "/closing", "/missing", "/cut", "/right"} {
		loop.Requests = append(loop.Requests, Request{Path: path, Echo: "echo"})
	}
	results, err := loop.Run(t.Context(), Phase{Rate: 500, Duration: 500 * time.Millisecond})
	require.NoError(t, err)
	mu.Lock()
	defer mu.Unlock()
	got := results[0]
	require.Len(t, seen, 8)
	require.Equal(t, []int64{seen["/right"] + seen["/closing"], seen["/wrong"], seen["/polite"] + seen["/bare"], seen["/bare"]},
		[]int64{got.Succeeded, got.Wrong, got.Shed, got.WithoutRetryAfter})
	require.Equal(t, map[string]int64{"HTTP 404": seen["/missing"], errClosed.Error(): seen["/cut"]}, got.ErrorKinds)
	require.Equal(t, got.Sent, got.Succeeded+got.Wrong+got.Shed+got.Errors)
	require.LessOrEqual(t, got.Sent, int64(250))
	require.Equal(t, []int64{seen["/quiet"], seen["/quiet"]}, []int64{got.Quiet.Sent, got.Quiet.Succeeded})
}

func TestALateSuccessCountsInThePhaseInWhichItWasDue(t *testing.T) {
	secondPhase := make(chan struct{})
	release := sync.OnceFunc(func() { close(secondPhase) })
	loop := Loop{Connections: 2, Requests: []Request{{Path: "/"}}, Watch: func(phase int) error {
		if phase == 1 {
			release()
		}
		return nil
	}}
	loop.Address = serve(t, func(http.ResponseWriter, *http.Request) { <-secondPhase })
	phase := Phase{Rate: 1000, Duration: 300 * time.Millisecond}
	results, err := loop.Run(t.Context(), phase, phase)
	require.NoError(t, err)
	stalled := results[0]
	require.Equal(t, []int64{2, 2, 2}, []int64{stalled.Sent, stalled.Succeeded, int64(stalled.MostWaiting)})
	require.Zero(t, stalled.PerSecond)
	require.Greater(t, stalled.P99Ms, 299.0)
}

func TestBodiesLargerThanASocketsBuffers(t *testing.T) {
	body := strings.Repeat("x", 8<<20) + "end"
	var whole atomic.Int64
	loop := Loop{Connections: 1, Requests: []Request{{Path: "/", Body: body, Echo: "end"}}}
	loop.Address = serve(t, func(w http.ResponseWriter, r *http.Request) {
		if got, _ := io.ReadAll(r.Body); string(got) == body {
			whole.Add(1)
		}
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
		fmt.Fprint(w, body)
	})
	results, err := loop.Run(t.Context(), Phase{Rate: 1, Duration: 10 * time.Millisecond})
	require.NoError(t, err)
	require.Equal(t, []int64{1, 1}, []int64{whole.Load(), results[0].Succeeded})
}
