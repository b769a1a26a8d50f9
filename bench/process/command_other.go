//go:build !linux

package process

import "os/exec"

// Command makes a child. Only Linux can tie its life to this process's.
func Command(command ...string) *exec.Cmd { return exec.Command(command[0], command[1:]...) }
