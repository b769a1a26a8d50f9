package process

import "syscall"

// attributes keep a child from outliving this process, however that ends. It has a process group of its own, so that
// Ctrl-C reaches only the parent, which then cleans up in order.
func attributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM, Setpgid: true}
}
