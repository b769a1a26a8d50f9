package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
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
type cpuUsed struct{ underLoad, inAll time.Duration }

// runMetered runs a load, and then waits for the server to go quiet, or its leftovers would slow the next one.
func runMetered(pid int, load *exec.Cmd) (output []byte, used cpuUsed, err error) {
	before, err := process.CPUTime(pid)
	if err != nil {
		return nil, used, err
	}
	if output, err = load.CombinedOutput(); err != nil {
		return nil, used, fmt.Errorf("%w: %s", err, output)
	}
	after, err := process.CPUTime(pid)
	quiet, quietErr := awaitQuiet(pid)
	return output, cpuUsed{after - before, quiet - before}, errors.Join(err, quietErr)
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

func (c contestant) residentBytes() (int64, error) {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", c.pid))
	if err != nil {
		return 0, err
	}
	pages, err := strconv.ParseInt(strings.Fields(string(statm))[1], 10, 64)
	return pages * int64(os.Getpagesize()), err
}
