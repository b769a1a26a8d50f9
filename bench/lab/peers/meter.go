package main

import (
	"errors"
	"fmt"
	"os/exec"
	"time"

	"caprun/bench/lab/usage"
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
	before, err := usage.CPUTime(pid)
	if err != nil {
		return nil, used, err
	}
	loadCore := usage.ReadCore(l.LoadCore)
	if output, err = load.CombinedOutput(); err != nil {
		return nil, used, fmt.Errorf("%w: %s", err, output)
	}
	loadBusy := loadCore.BusySince()
	after, err := usage.CPUTime(pid)
	quiet, quietErr := awaitQuiet(pid)
	return output, cpuUsed{after - before, quiet - before, loadBusy}, errors.Join(err, quietErr)
}

// awaitQuiet gives the CPU time at which the server went quiet.
func awaitQuiet(pid int) (time.Duration, error) {
	used, err := usage.CPUTime(pid)
	for deadline := time.Now().Add(quietTimeout); err == nil && time.Now().Before(deadline); {
		before := used
		time.Sleep(quietSpan)
		used, err = usage.CPUTime(pid)
		if (used - before).Abs() <= usage.Tick {
			break
		}
	}
	return used, err
}
