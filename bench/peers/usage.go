package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	tick = 10 * time.Millisecond
	// A server is quiet once it uses no more than a tick in quietSpan.
	quietSpan, quietTimeout = 100 * time.Millisecond, 3 * time.Second
)

// cpuUsed is a server's CPU time. inAll includes what it left for after the load, such as compactions.
type cpuUsed struct{ underLoad, inAll time.Duration }

// runMetered runs a load, and then waits for the server to go quiet, or its leftovers would slow the next one.
func runMetered(pid int, load *exec.Cmd) (output []byte, used cpuUsed, err error) {
	before, err := cpuTime(pid)
	if err != nil {
		return nil, used, err
	}
	if output, err = load.CombinedOutput(); err != nil {
		return nil, used, fmt.Errorf("%w: %s", err, output)
	}
	after, err := cpuTime(pid)
	quiet, quietErr := awaitQuiet(pid)
	return output, cpuUsed{after - before, quiet - before}, errors.Join(err, quietErr)
}

// awaitQuiet gives the CPU time at which the server went quiet.
func awaitQuiet(pid int) (time.Duration, error) {
	used, err := cpuTime(pid)
	for deadline := time.Now().Add(quietTimeout); err == nil && time.Now().Before(deadline); {
		before := used
		time.Sleep(quietSpan)
		if used, err = cpuTime(pid); (used - before).Abs() <= tick {
			break
		}
	}
	return used, err
}

// cpuTime is the user and system time of a process and its children, whether they run or have ended.
func cpuTime(pid int) (time.Duration, error) {
	const parentField, firstTime, times = 1, 11, 4 // counted from after the name; see proc(5)
	own := fmt.Sprintf("/proc/%d/stat", pid)
	all, err := filepath.Glob("/proc/[0-9]*/stat")
	_, missing := os.Stat(own)
	var ticks int
	for _, path := range all {
		stat, _ := os.ReadFile(path) // it may have ended
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) < firstTime+times || path != own && fields[parentField] != strconv.Itoa(pid) {
			continue
		}
		for _, field := range fields[firstTime:][:times] {
			count, parseErr := strconv.Atoi(field)
			ticks, err = ticks+count, errors.Join(err, parseErr)
		}
	}
	return time.Duration(ticks) * tick, errors.Join(err, missing)
}

func (c contestant) residentBytes() (int64, error) {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", c.pid))
	if err != nil {
		return 0, err
	}
	pages, err := strconv.ParseInt(strings.Fields(string(statm))[1], 10, 64)
	return pages * int64(os.Getpagesize()), err
}
