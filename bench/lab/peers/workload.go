package main

import (
	"fmt"
	"strings"

	"caprun/bench"
	"caprun/bench/lab/openloop"
	"caprun/bench/provider"
)

// workload is the requests of one row, which differ from server to server only in their keys and ids.
type workload struct {
	name     string
	requests func(*bench.Fixture) []openloop.Request
	paid     bool
	// success is text that wrk must find in every answer, where the status does not tell a failure.
	success string
}

var (
	stateReads   = workload{name: "cached state read", requests: reads(bench.StateRead)}
	historyReads = workload{name: "history page", requests: reads(bench.HistoryRead)}
	largePages   = workload{name: "14 KB page", requests: pages("page")}
	checkedPages = workload{name: "14 KB page with a schema", requests: pages("checked_page")}
	paidRuns     = workload{name: "paid run", requests: runs, paid: true}
	mcpRuns      = workload{name: "paid run over MCP", requests: runsOverMCP, paid: true, success: `"ok":true,"final_state":"billed"`}
	hugePages    = workload{name: "4.8 MB page", requests: pages("huge_page")}
	hugeRuns     = workload{name: "paid run that answers 4.8 MB", requests: runsOfHugeDraw, paid: true}
	oneUserReads = workload{name: "cached read, one user", requests: func(f *bench.Fixture) []openloop.Request {
		return stateReads.requests(f)[:1]
	}}
	sharedReads = workload{name: "cached read, one shared snapshot", requests: func(f *bench.Fixture) []openloop.Request {
		requests := reads(bench.SharedRead)(f)
		for i := range requests {
			requests[i].Echo = bench.SharedRead.Params(i, 0)
		}
		return requests
	}}
	fixedAnswers = workload{name: "fixed answer", requests: func(f *bench.Fixture) []openloop.Request {
		requests := stateReads.requests(f)
		for i := range requests {
			requests[i].Path, requests[i].Echo = fixedPath, `"status":"ok"`
		}
		return requests
	}}

	mainWorkloads = []workload{stateReads, historyReads, paidRuns}
)

func reads(read bench.Read) func(*bench.Fixture) []openloop.Request {
	return func(f *bench.Fixture) (requests []openloop.Request) {
		for i, user := range f.Users {
			params := read.Params(i, int64(i))
			requests = append(requests, openloop.Request{
				Path: f.ExecutePath(read.Capability), Key: user.APIKey.RawKey, Body: `{"params":` + params + `}`,
				Echo: string(provider.AppendEcho(nil, []byte(user.ID), []byte(params))),
			})
		}
		return requests
	}
}

func runs(f *bench.Fixture) (requests []openloop.Request) {
	for i, user := range f.Users {
		body, _ := f.RunBody(int64(i))
		requests = append(requests, openloop.Request{
			Path: bench.RunPath, Key: user.APIKey.RawKey, Body: body, Echo: string(provider.AppendEcho(nil, []byte(user.ID), nil)),
		})
	}
	return requests
}

// runsOverMCP are what an agent's client sends. The body of a run is the tool's arguments.
func runsOverMCP(f *bench.Fixture) []openloop.Request {
	const call = `{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":"capability_run","arguments":%s}}`
	requests := runs(f)
	for i := range requests {
		r := &requests[i]
		r.Path, r.Body = "/mcp", fmt.Sprintf(call, i+1, r.Body)
		r.Headers = "Accept: application/json, text/event-stream\r\nMCP-Protocol-Version: 2025-11-25\r\n"
	}
	return requests
}

func runsOfHugeDraw(f *bench.Fixture) []openloop.Request {
	requests := runs(f)
	for i := range requests {
		requests[i].Body = strings.Replace(requests[i].Body, "/draw", "/huge_draw", 1)
	}
	return requests
}

func pages(capability string) func(*bench.Fixture) []openloop.Request {
	return reads(bench.Read{Capability: capability, Params: func(_ int, n int64) string {
		return fmt.Sprintf(`{"limit":%d,"cursor":"page-%d"}`, pageItems, n)
	}})
}
