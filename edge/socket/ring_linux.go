package socket

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"

	"caprun/edge/socket/ring"
)

type linuxRing struct{ *ring.Ring }

func (r linuxRing) adopt(tcp *net.TCPConn) (Conn, error) { return r.Adopt(tcp) }

func openRing(mode Mode) (batcher, error) {
	r, err := ring.New(mode == Ring)
	switch {
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("io_uring is forbidden by a seccomp profile, a security module or kernel.io_uring_disabled (%w)", err)
	case errors.Is(err, syscall.ENOSYS):
		return nil, fmt.Errorf("the kernel has no io_uring, or a seccomp profile hides it (%w)", err)
	case err != nil:
		return nil, err
	}
	return linuxRing{r}, nil
}
