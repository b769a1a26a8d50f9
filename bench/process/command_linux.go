package process

import (
	"os/exec"
	"syscall"
)

// Command makes a child that does not outlive this process, however that ends. It has a process group of its
// own, so that Ctrl-C reaches only the parent, which then cleans up in order.
func Command(command ...string) *exec.Cmd {
	child := exec.Command(command[0], command[1:]...)
	child.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM, Setpgid: true}
	return child
}
