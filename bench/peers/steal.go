package main

import (
	"fmt"
	"os"
)

// machineTicks is the time of all cores so far. What a virtual machine's host gave to others is stolen.
type machineTicks struct{ all, stolen float64 }

func readMachineTicks() (t machineTicks) {
	stat, _ := os.ReadFile("/proc/stat") // without it, nothing counts as stolen
	var user, nice, system, idle, ioWait, irq, softIRQ float64
	_, _ = fmt.Sscanf(string(stat), "cpu %f %f %f %f %f %f %f %f", &user, &nice, &system, &idle, &ioWait, &irq, &softIRQ, &t.stolen)
	t.all = user + nice + system + idle + ioWait + irq + softIRQ + t.stolen
	return t
}

func (t machineTicks) percentStolenSince() float64 {
	now := readMachineTicks()
	return 100 * (now.stolen - t.stolen) / max(1, now.all-t.all)
}
