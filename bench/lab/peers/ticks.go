package main

import (
	"fmt"
	"os"
	"strings"
)

// loadLimit is the busy share of the load's core from which it, and not the server, may have set the rate.
const loadLimit = 0.95

// allCores is for readTicks.
const allCores = ""

// ticks is the time of a core so far. What a virtual machine's host gave to others is stolen.
type ticks struct {
	core              string
	all, idle, stolen float64
}

func readTicks(core string) ticks {
	stat, _ := os.ReadFile("/proc/stat") // without it, nothing counts as busy or stolen
	_, line, _ := strings.Cut(string(stat), "cpu"+core+" ")
	var user, nice, system, idle, ioWait, irq, softIRQ, stolen float64
	_, _ = fmt.Sscan(line, &user, &nice, &system, &idle, &ioWait, &irq, &softIRQ, &stolen)
	return ticks{core, user + nice + system + idle + ioWait + irq + softIRQ + stolen, idle + ioWait, stolen}
}

func (t ticks) percentStolenSince() float64 {
	now := readTicks(t.core)
	return 100 * (now.stolen - t.stolen) / max(1, now.all-t.all)
}

// busySince counts stolen time as busy, since the core had work then too.
func (t ticks) busySince() float64 {
	now := readTicks(t.core)
	return (now.all - t.all - (now.idle - t.idle)) / max(1, now.all-t.all)
}
