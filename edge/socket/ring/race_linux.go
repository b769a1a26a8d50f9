//go:build race

package ring

import "syscall"

// The race detector learns from syscall.Write and syscall.Read that a receive follows the send that it saw. It cannot
// see into an io_uring, so these two make calls that move no bytes.

func raceRelease() { _, _ = syscall.Write(-1, nil) }

func raceAcquire(socket int32) { _, _ = syscall.Read(int(socket), nil) }
