package main

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"caprun/bench/process"
	"caprun/internal/rawjson"
)

//go:embed wrk.lua
var wrkScript []byte

// underWrk enters the servers at their peak, in a closed loop.
func (l *lab) underWrk(w workload, connections int, servers ...contestant) (entries []entry) {
	for _, server := range servers {
		entries = append(entries, entry{
			name: server.name,
			warmUp: func(ctx context.Context) error {
				if err := checkAnswers(ctx, server, w.requests(server.fixture)); err != nil {
					return err
				}
				_, err := l.runWrk(server, w, connections, time.Second)
				return err
			},
			measure: func(context.Context) (sample, error) { return l.runWrk(server, w, connections, l.Duration) },
		})
	}
	return entries
}

func (l *lab) runWrk(server contestant, w workload, connections int, duration time.Duration) (sample, error) {
	var lines strings.Builder
	for _, r := range w.requests(server.fixture) {
		fmt.Fprintf(&lines, "%s\t%s\t%s\n", r.Path, r.Key, r.Body)
	}
	script, input := filepath.Join(l.dir, "wrk.lua"), filepath.Join(l.dir, "requests")
	if err := errors.Join(os.WriteFile(script, wrkScript, 0o600), os.WriteFile(input, []byte(lines.String()), 0o600)); err != nil {
		return sample{}, err
	}
	output, used, err := runMetered(server.pid, process.Command(pinned(l.LoadCore, "wrk", "--threads", "1", "--connections", strconv.Itoa(connections),
		"--duration", fmt.Sprintf("%.0fs", duration.Seconds()), "--timeout", "10s", "--script", script, server.url, "--", input)...))
	if err != nil {
		return sample{}, fmt.Errorf("wrk: %w", err)
	}
	var counted struct {
		Requests  float64 `json:"requests"`
		Micros    float64 `json:"micros"`
		P99Micros float64 `json:"p99_micros"`
		Errors    int     `json:"errors"`
	}
	if err := rawjson.Unmarshal(output[max(0, bytes.LastIndexByte(output, '{')):], &counted); err != nil {
		return sample{}, fmt.Errorf("%w: %s", err, output)
	}
	if counted.Errors > 0 || counted.Requests == 0 {
		return sample{}, fmt.Errorf("%d requests failed:\n%s", counted.Errors, output)
	}
	l.countRuns(server, w, int64(counted.Requests))
	return sample{
		perSecond: counted.Requests / counted.Micros * 1e6, cpuMicros: float64(used.inAll.Microseconds()) / counted.Requests,
		p99Ms: counted.P99Micros / 1000, busy: float64(used.underLoad.Microseconds()) / counted.Micros,
	}, nil
}
