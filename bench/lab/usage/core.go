package usage

import (
	"fmt"
	"os"
	"strings"
)

// AllCores makes ReadCore sum the machine's cores.
const AllCores = ""

// Core is the time of a core so far. What a virtual machine's host gave to others is stolen.
type Core struct {
	number            string
	all, idle, stolen float64
}

// ReadCore takes a core's number.
func ReadCore(number string) Core {
	stat, _ := os.ReadFile("/proc/stat") // without it, nothing counts as busy or stolen
	_, line, _ := strings.Cut(string(stat), "cpu"+number+" ")
	var user, nice, system, idle, ioWait, irq, softIRQ, stolen float64
	_, _ = fmt.Sscan(line, &user, &nice, &system, &idle, &ioWait, &irq, &softIRQ, &stolen)
	return Core{number, user + nice + system + idle + ioWait + irq + softIRQ + stolen, idle + ioWait, stolen}
}

// PercentStolenSince covers the time since the reading.
func (c Core) PercentStolenSince() float64 {
	now := ReadCore(c.number)
	return 100 * (now.stolen - c.stolen) / max(1, now.all-c.all)
}

// BusySince is the share of the time since the reading that the core was not idle. Stolen time counts, since
// the core had work then too.
func (c Core) BusySince() float64 {
	now := ReadCore(c.number)
	return (now.all - c.all - (now.idle - c.idle)) / max(1, now.all-c.all)
}
