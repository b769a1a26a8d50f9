package writeup

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
)

// Machine names the processor where Linux tells it, and the cores that this process began with.
func Machine() string {
	cores := fmt.Sprintf("%d cores", runtime.NumCPU())
	if runtime.NumCPU() == 1 {
		cores = "1 core"
	}
	info, _ := os.ReadFile("/proc/cpuinfo") // other systems have none
	if model := regexp.MustCompile(`(?m)^model name\s*: (.+)$`).FindSubmatch(info); model != nil {
		cores += " of " + string(model[1])
	}
	return fmt.Sprintf("%s, %s/%s, %s", cores, runtime.GOOS, runtime.GOARCH, runtime.Version())
}
