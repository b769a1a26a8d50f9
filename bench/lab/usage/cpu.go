// Package usage reads from Linux how much CPU and memory a process or a core has used.
package usage

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// Tick is the unit that CPU time is counted in.
const Tick = 10 * time.Millisecond

// CPUTime is the user and system time, on Linux, of a process and its children, whether they run or have ended.
func CPUTime(pid int) (time.Duration, error) {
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
	return time.Duration(ticks) * Tick, errors.Join(err, missing)
}

// ExactCPUTime sums a process's threads to the nanosecond. An idle server uses too little for ticks to show.
func ExactCPUTime(pid int) (sum time.Duration, err error) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	for _, path := range threads {
		stat, _ := os.ReadFile(path) // the thread may have ended
		var ran time.Duration
		_, _ = fmt.Sscan(string(stat), &ran)
		sum += ran
	}
	if sum == 0 {
		return 0, errors.Join(err, errors.New("this kernel has no schedstat in /proc"))
	}
	return sum, nil
}
