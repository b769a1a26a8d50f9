//go:build !linux

package process

import "syscall"

// attributes are the usual ones, since only Linux can tie a child's life to this process's.
func attributes() *syscall.SysProcAttr { return nil }
