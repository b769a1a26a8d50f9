package openloop

import (
	"errors"
	"syscall"
)

// poller is a level-triggered epoll.
type poller struct {
	fd     int
	events [256]syscall.EpollEvent
}

func newPoller() (*poller, error) {
	fd, err := syscall.EpollCreate1(syscall.EPOLL_CLOEXEC)
	return &poller{fd: fd}, err
}

func (p *poller) add(fd int) error {
	return syscall.EpollCtl(p.fd, syscall.EPOLL_CTL_ADD, fd, &syscall.EpollEvent{Events: syscall.EPOLLIN, Fd: int32(fd)})
}

// remove is needed before a close, since a child that is being started may hold a copy of the descriptor.
func (p *poller) remove(fd int) {
	_ = syscall.EpollCtl(p.fd, syscall.EPOLL_CTL_DEL, fd, nil) // fails if the connection was never added
}

func (p *poller) watchWrites(fd int, on bool) error {
	event := syscall.EpollEvent{Events: syscall.EPOLLIN, Fd: int32(fd)}
	if on {
		event.Events |= syscall.EPOLLOUT
	}
	return syscall.EpollCtl(p.fd, syscall.EPOLL_CTL_MOD, fd, &event)
}

func (p *poller) poll(wait bool, ready func(fd int)) error {
	timeoutMs := 0
	if wait {
		timeoutMs = 1
	}
	count, err := syscall.EpollWait(p.fd, p.events[:], timeoutMs)
	if errors.Is(err, syscall.EINTR) {
		return nil
	}
	for i := range count {
		ready(int(p.events[i].Fd))
	}
	return err
}

func (p *poller) close() { _ = syscall.Close(p.fd) }
