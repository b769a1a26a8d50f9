package main

import (
	"bytes"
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

// request is one line of wrk's input, and a part of the right answer to it.
type request struct{ path, key, body, echo string }

// sample is one run of wrk against one server.
type sample struct {
	perSecond, cpuMicros, p99Ms float64
	// busy is the share of its core that the server used. Well below 1, the load side was the limit.
	busy float64
}

func (l *lab) runWrk(server contestant, requests []request, connections int, duration time.Duration) (sample, error) {
	var lines strings.Builder
	for _, r := range requests {
		fmt.Fprintf(&lines, "%s\t%s\t%s\n", r.path, r.key, r.body)
	}
	script, input := filepath.Join(l.dir, "wrk.lua"), filepath.Join(l.dir, "requests")
	cpuBefore, err := cpuTime(server.pid)
	if err := errors.Join(err, os.WriteFile(script, wrkScript, 0o600), os.WriteFile(input, []byte(lines.String()), 0o600)); err != nil {
		return sample{}, err
	}
	output, err := process.Command(pinned(l.LoadCore, "wrk", "--threads", "1", "--connections", strconv.Itoa(connections),
		"--duration", fmt.Sprintf("%.0fs", duration.Seconds()), "--timeout", "10s", "--script", script, server.url, "--", input)...).CombinedOutput()
	if err != nil {
		return sample{}, fmt.Errorf("wrk: %w: %s", err, output)
	}
	var counted struct {
		Requests  float64 `json:"requests"`
		Micros    float64 `json:"micros"`
		P99Micros float64 `json:"p99_micros"`
		Errors    int     `json:"errors"`
	}
	cpuAfter, err := cpuTime(server.pid)
	if err := errors.Join(err, rawjson.Unmarshal(output[max(0, bytes.LastIndexByte(output, '{')):], &counted)); err != nil {
		return sample{}, fmt.Errorf("%w: %s", err, output)
	}
	if counted.Errors > 0 || counted.Requests == 0 {
		return sample{}, fmt.Errorf("%s failed %d requests:\n%s", server.name, counted.Errors, output)
	}
	l.answered[server.name] += int64(counted.Requests)
	cpuMicros := float64((cpuAfter - cpuBefore).Microseconds())
	return sample{
		perSecond: counted.Requests / counted.Micros * 1e6, cpuMicros: cpuMicros / counted.Requests,
		p99Ms: counted.P99Micros / 1000, busy: cpuMicros / counted.Micros,
	}, nil
}

// cpuTime is a process's user and system time, over all its threads.
func cpuTime(pid int) (time.Duration, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 0, err
	}
	const userField, tick = 11, 10 * time.Millisecond // counted from after the name; see proc(5)
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	user, userErr := strconv.Atoi(fields[userField])
	system, systemErr := strconv.Atoi(fields[userField+1])
	return time.Duration(user+system) * tick, errors.Join(userErr, systemErr)
}
