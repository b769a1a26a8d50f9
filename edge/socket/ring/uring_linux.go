package ring

import (
	"errors"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"caprun/edge/socket/direct"
)

// These constants and the three structs are the kernel's, from linux/io_uring.h.
const (
	opSend            = 26
	opReceive         = 27
	enterGetEvents    = 1 << 0
	featureSingleMmap = 1 << 0
	offsetOfQueues    = 0
	offsetOfEntries   = 0x10000000
)

type parameters struct {
	submissionEntries, completionEntries uint32
	_                                    [3]uint32
	features                             uint32
	_                                    [4]uint32
	submissions                          struct {
		head, tail uint32
		_          [4]uint32
		array      uint32
		_          [3]uint32
	}
	completions struct {
		head, tail uint32
		_          [3]uint32
		entries    uint32
		_          [4]uint32
	}
}

type submission struct {
	opcode       uint8
	_            [3]uint8
	fd           int32
	_            uint64
	address      uint64
	length       uint32
	messageFlags uint32
	userData     uint64
	_            [3]uint64
}

type completion struct {
	userData uint64
	result   int32
	_        uint32
}

const (
	// maxOperations is the size of a uring. It also bounds how long one call keeps the scheduler waiting.
	maxOperations = 256
	// maxTransferBytes keeps a length within the kernel's 32 bits.
	maxTransferBytes = 1 << 30
)

// operation is a send or a receive that does not wait, and then its result.
type operation struct {
	opcode uint8
	fd     int32
	buffer []byte
	done   int
	errno  syscall.Errno
}

func (o *operation) runAlone() {
	if o.opcode == opSend {
		o.done, o.errno = direct.Send(uintptr(o.fd), o.buffer)
	} else {
		o.done, o.errno = direct.Receive(uintptr(o.fd), o.buffer)
	}
}

// uring is one io_uring, for one goroutine at a time. It is empty between calls. A nil one makes plain system calls.
type uring struct {
	fd     int
	mapped [][]byte

	submissions                    []submission
	completions                    []completion
	submissionHead, submissionTail *atomic.Uint32
	completionHead, completionTail *atomic.Uint32
}

func newUring() (*uring, error) {
	var p parameters
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, maxOperations, uintptr(unsafe.Pointer(&p)), 0)
	if errno != 0 {
		return nil, os.NewSyscallError("io_uring_setup", errno)
	}
	u := &uring{fd: int(fd)}
	err := u.mapQueues(&p)
	if err == nil {
		err = u.probe()
	}
	if err != nil {
		u.close()
		return nil, err
	}
	return u, nil
}

func (u *uring) mapQueues(p *parameters) error {
	if p.features&featureSingleMmap == 0 {
		return errors.New("the kernel's io_uring is too old")
	}
	queues, err := u.mmap(offsetOfQueues, max(
		p.submissions.array+p.submissionEntries*uint32(unsafe.Sizeof(uint32(0))),
		p.completions.entries+p.completionEntries*uint32(unsafe.Sizeof(completion{})),
	))
	if err != nil {
		return err
	}
	entries, err := u.mmap(offsetOfEntries, p.submissionEntries*uint32(unsafe.Sizeof(submission{})))
	if err != nil {
		return err
	}
	u.submissions = unsafe.Slice(at[submission](entries, 0), p.submissionEntries)
	u.completions = unsafe.Slice(at[completion](queues, p.completions.entries), p.completionEntries)
	u.submissionHead, u.submissionTail = at[atomic.Uint32](queues, p.submissions.head), at[atomic.Uint32](queues, p.submissions.tail)
	u.completionHead, u.completionTail = at[atomic.Uint32](queues, p.completions.head), at[atomic.Uint32](queues, p.completions.tail)
	order := unsafe.Slice(at[uint32](queues, p.submissions.array), p.submissionEntries)
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

func at[T any](memory []byte, offset uint32) *T { return (*T)(unsafe.Pointer(&memory[offset])) }

func (u *uring) mmap(offset int64, size uint32) ([]byte, error) {
	memory, err := unix.Mmap(u.fd, offset, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err == nil {
		u.mapped = append(u.mapped, memory)
	}
	return memory, os.NewSyscallError("mmap of io_uring", err)
}

func (u *uring) close() {
	if u == nil {
		return
	}
	for _, memory := range u.mapped {
		_ = unix.Munmap(memory) // fails only for memory that is not mapped
	}
	_ = unix.Close(u.fd)
}

// run carries out up to maxOperations. Those that the kernel does not take, as when it is short of memory, are
// made one by one.
func (u *uring) run(operations []operation) {
	taken := 0
	if u != nil && len(operations) > 1 {
		raceRelease()
		taken, _ = u.submit(operations)
		u.collect(operations[:taken])
		raceAcquire(operations[0].fd)
	}
	for i := taken; i < len(operations); i++ {
		operations[i].runAlone()
	}
}

// submit returns how many of the operations the kernel took, and withdraws the rest.
// Their buffers are on the heap, which does not move, and the operations keep them alive.
func (u *uring) submit(operations []operation) (taken int, errno syscall.Errno) {
	start, mask := u.submissionTail.Load(), uint32(len(u.submissions)-1)
	for i := range operations {
		o := &operations[i]
		u.submissions[(start+uint32(i))&mask] = submission{
			opcode: o.opcode, fd: o.fd, messageFlags: unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL, userData: uint64(i),
			address: uint64(uintptr(unsafe.Pointer(&o.buffer[0]))), length: uint32(min(len(o.buffer), maxTransferBytes)),
		}
	}
	u.submissionTail.Store(start + uint32(len(operations)))
	// The call cannot block. If the scheduler were told of it, it would hand the processor to another thread.
	_, _, errno = unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(u.fd), uintptr(len(operations)), 0, 0, 0, 0)
	end := u.submissionHead.Load()
	u.submissionTail.Store(end)
	return int(end - start), errno
}

func (u *uring) completed() int { return int(u.completionTail.Load() - u.completionHead.Load()) }

// collect stores the results of what was submitted.
func (u *uring) collect(operations []operation) {
	// They are all there, unless a kernel chose to finish one later. It has that one's buffer until then.
	for u.completed() < len(operations) {
		_, _, _ = unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(u.fd), 0, uintptr(len(operations)), enterGetEvents, 0, 0)
	}
	head, mask := u.completionHead.Load(), uint32(len(u.completions)-1)
	for range operations {
		c := u.completions[head&mask]
		o := &operations[c.userData]
		o.done, o.errno = int(max(c.result, 0)), syscall.Errno(max(-c.result, 0))
		head++
	}
	u.completionHead.Store(head)
}

// probe makes a real send and two real receives, of which one finds nothing. A version number would not tell what a
// sandbox allows, or what a vendor has changed.
func (u *uring) probe() error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	defer func() { _, _ = unix.Close(pair[0]), unix.Close(pair[1]) }()
	operations := []operation{
		{opcode: opReceive, fd: int32(pair[0]), buffer: probeBytes[0:1]},
		{opcode: opSend, fd: int32(pair[1]), buffer: probeBytes[1:2]},
		{opcode: opReceive, fd: int32(pair[0]), buffer: probeBytes[2:3]},
	}
	if _, errno := u.submit(operations); errno != 0 {
		return os.NewSyscallError("io_uring_enter", errno)
	}
	if u.completed() == len(operations) {
		u.collect(operations)
	}
	if operations[0].errno != unix.EAGAIN || operations[1].done != 1 || operations[2].done != 1 {
		return errors.New("the kernel's io_uring cannot send and receive without waiting")
	}
	return nil
}

// probeBytes are not on a stack, which can move, and they outlast a probe that a kernel leaves unfinished.
var probeBytes [3]byte
