package socket

import (
	"context"
	"runtime"
	"syscall"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// openWithout calls Open on a thread where a system call fails, as in a container. The thread ends afterwards.
func openWithout(t *testing.T, call uint32, errno syscall.Errno, mode Mode) (o *IO, err error) {
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the call's number
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: call, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(errno)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	filtered := make(chan error)
	go func() {
		runtime.LockOSThread()
		program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
		_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) // the next call fails if this one does
		if _, _, failure := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&program))); failure != 0 {
			filtered <- failure
			return
		}
		o, err = Open(mode)
		close(filtered)
	}()
	if failure := <-filtered; failure != nil {
		t.Skip("skipped: there is no seccomp: ", failure)
	}
	return o, err
}

func TestWhereTheRingIsRefused(t *testing.T) {
	open(t, Ring).Close(context.Background())
	for _, refusal := range []struct {
		call  uint32
		errno syscall.Errno
		cause string
	}{
		{unix.SYS_IO_URING_SETUP, unix.EPERM, "forbidden by a seccomp profile"},
		{unix.SYS_IO_URING_SETUP, unix.ENOSYS, "the kernel has no io_uring"},
		{unix.SYS_IO_URING_SETUP, unix.ENOMEM, "io_uring_setup: cannot allocate memory"},
		{unix.SYS_IO_URING_ENTER, unix.EPERM, "io_uring_enter: operation not permitted"},
	} {
		_, err := openWithout(t, refusal.call, refusal.errno, Ring)
		require.ErrorContains(t, err, refusal.cause)

		o, err := openWithout(t, refusal.call, refusal.errno, Auto)
		require.NoError(t, err)
		require.Equal(t, Poll, o.Mode)
		require.ErrorContains(t, o.Unavailable, refusal.cause)
		conn, peer := connect(t, o)
		require.NoError(t, pass(peer, conn, []byte("question")))
		require.NoError(t, pass(conn, peer, []byte("answer")))
		o.Close(context.Background())
	}
}

func TestAutoPrefersTheRing(t *testing.T) {
	open(t, Ring).Close(context.Background())
	o, err := Open(Auto)
	require.NoError(t, err)
	defer o.Close(context.Background())
	require.Equal(t, Ring, o.Mode)
}

func TestAConnectionIsServedWithNoDescriptorToSpare(t *testing.T) {
	o := open(t, Ring)
	defer o.Close(context.Background())
	ours, peer, err := tcpPair()
	require.NoError(t, err)
	defer func() { _ = peer.Close() }()

	var limit syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 1, Max: limit.Max}))
	conn := o.Wrap(ours)
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
	defer conn.Close()

	require.IsType(t, new(polled), conn)
	require.NoError(t, pass(peer, conn, []byte("question")))
	require.NoError(t, pass(conn, peer, []byte("answer")))
}
