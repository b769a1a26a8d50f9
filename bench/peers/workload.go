package main

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"caprun/bench"
	"caprun/bench/provider"
	"caprun/edge/apiclient"
	"caprun/internal/rawjson"
)

// workload is the requests of one row, which differ from server to server only in their keys and ids.
type workload struct {
	name     string
	requests func(*bench.Fixture) []bench.Request
}

var (
	stateReads   = workload{"cached state read", reads(bench.StateRead)}
	historyReads = workload{"history page", reads(bench.HistoryRead)}
	paidRuns     = workload{"paid run", runs}
	oneUserReads = workload{"cached read, one user", func(f *bench.Fixture) []bench.Request { return stateReads.requests(f)[:1] }}
	sharedReads  = workload{"cached read, one shared snapshot", func(f *bench.Fixture) []bench.Request {
		requests := reads(bench.SharedRead)(f)
		for i := range requests {
			requests[i].Echo = bench.SharedRead.Params(i, 0)
		}
		return requests
	}}
	fixedAnswers = workload{"fixed answer", func(f *bench.Fixture) []bench.Request {
		requests := stateReads.requests(f)
		for i := range requests {
			requests[i].Path, requests[i].Echo = provider.FixedPath, `"status":"ok"`
		}
		return requests
	}}

	mainWorkloads = []workload{stateReads, historyReads, paidRuns}
)

func reads(read bench.Read) func(*bench.Fixture) []bench.Request {
	return func(f *bench.Fixture) (requests []bench.Request) {
		for i, user := range f.Users {
			params := read.Params(i, int64(i))
			requests = append(requests, bench.Request{
				Path: f.ExecutePath(read.Capability), Key: user.APIKey.RawKey, Body: `{"params":` + params + `}`,
				Echo: string(provider.AppendEcho(nil, []byte(user.ID), []byte(params))),
			})
		}
		return requests
	}
}

func runs(f *bench.Fixture) (requests []bench.Request) {
	for i, user := range f.Users {
		body, _ := f.RunBody(int64(i))
		requests = append(requests, bench.Request{
			Path: bench.RunPath, Key: user.APIKey.RawKey, Body: body, Echo: string(provider.AppendEcho(nil, []byte(user.ID), nil)),
		})
	}
	return requests
}

// checkAnswers sends each request once, which also fills the caches: wrk looks only at the status.
func checkAnswers(ctx context.Context, server contestant, requests []bench.Request) error {
	for _, r := range requests {
		var answer rawjson.Value
		if err := (apiclient.Client{URL: server.url, Key: r.Key}).Do(ctx, http.MethodPost, r.Path, []byte(r.Body), &answer); err != nil {
			return err
		}
		if !strings.Contains(string(answer), r.Echo) {
			return fmt.Errorf("the answer %s lacks %s", answer, r.Echo)
		}
	}
	return nil
}
