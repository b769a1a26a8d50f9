package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"caprun/bench/process"
)

const (
	// A server is quiet once it uses no more than a tick in quietSpan.
	quietSpan, quietTimeout = 100 * time.Millisecond, 3 * time.Second
)

// cpuUsed is a server's CPU time. inAll includes what it left for after the load, such as compactions.
type cpuUsed struct {
	underLoad, inAll time.Duration
	// loadBusy is the share of the load's core that was used meanwhile.
	loadBusy float64
}

// runMetered runs a load, and then waits for the server to go quiet, or its leftovers would slow the next one.
func (l *lab) runMetered(pid int, load *exec.Cmd) (output []byte, used cpuUsed, err error) {
	before, err := process.CPUTime(pid)
	if err != nil {
		return nil, used, err
	}
	loadCore := readTicks(l.LoadCore)
	if output, err = load.CombinedOutput(); err != nil {
		return nil, used, fmt.Errorf("%w: %s", err, output)
	}
	loadBusy := loadCore.busySince()
	after, err := process.CPUTime(pid)
	quiet, quietErr := awaitQuiet(pid)
	return output, cpuUsed{after - before, quiet - before, loadBusy}, errors.Join(err, quietErr)
}

// awaitQuiet gives the CPU time at which the server went quiet.
func awaitQuiet(pid int) (time.Duration, error) {
	used, err := process.CPUTime(pid)
	for deadline := time.Now().Add(quietTimeout); err == nil && time.Now().Before(deadline); {
		before := used
		time.Sleep(quietSpan)
		if used, err = process.CPUTime(pid); (used - before).Abs() <= process.Tick {
			break
		}
	}
	return used, err
}

// exactCPUTime sums a process's threads to the nanosecond. An idle server uses too little for ticks to show.
func exactCPUTime(pid int) (sum time.Duration, err error) {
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

func (c contestant) residentBytes() (int64, error) {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", c.pid))
	if err != nil {
		return 0, err
	}
	pages, err := strconv.ParseInt(strings.Fields(string(statm))[1], 10, 64)
	return pages * int64(os.Getpagesize()), err
}
