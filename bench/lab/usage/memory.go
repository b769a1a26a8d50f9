package usage

import (
	"fmt"
	"os"
	"strings"
)

// Resident is the bytes of memory that a process has now.
func Resident(pid int) (int64, error) { return statusBytes(pid, "VmRSS:") }

// PeakResident is the most that it has ever had. The kernel keeps that figure, so no short peak is missed.
func PeakResident(pid int) (int64, error) { return statusBytes(pid, "VmHWM:") }

func statusBytes(pid int, field string) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), field)
	var kibibytes int64
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return 0, fmt.Errorf("process %d has ended", pid)
	}
	return kibibytes << 10, nil
}
