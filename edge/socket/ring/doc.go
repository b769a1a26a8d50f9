// Package ring is a TCP connection whose receives and sends are made many at a time, through Linux's io_uring.
//
// On Go's poller a request costs a read that finds nothing, a read and a write, and each call leaves the processor's
// caches cold. Here a round of requests shares its calls: epoll names the connections that have input, one
// io_uring_enter receives for all of them, their goroutines run, and another sends all that those wrote.
//
// Where io_uring is not to be had, the rounds are the same, and each receive and send is a system call of its own. That
// still saves the read that finds nothing.
//
// # Nothing waits in the kernel
//
// Every operation is submitted with MSG_DONTWAIT, and so is complete when io_uring_enter returns. A connection's lock
// is held for that time. The usual way, a multishot receive that stays armed, is avoided for what follows from this:
//
//   - The kernel never has a buffer or a descriptor's number after the lock is released. There is nothing to cancel,
//     and a deadline or Close is a plain change of state. An event from epoll is only a reason to try, so one that
//     was meant for an earlier holder of the number does no harm.
//   - Bytes are received only into the buffer of a Read that waits. Unread input stays in the socket, where TCP holds
//     the peer back, and there is no stock of buffers to run out.
//   - An armed receive is finished by the thread that armed it, which Go may since have parked, or given to a sync of
//     the disk. Here any thread may submit, and none is woken or waited for.
//
// # Writes
//
// A small Write is copied and returns before it is sent, as if the socket's buffer were maxQueuedBytes larger. So what
// was written may have been sent, whatever happens next. A send that fails later ends the connection: Read comes to the
// end of its input, and the next Write has the error. Close still sends what is queued. A Write that does not fit is
// not copied, and waits for the socket. An idle connection has no buffer.
//
// # Queues
//
// When more connections have input than a round takes, they wait in the epoll set, in order. Those that were given
// Prefer are also in a second set, which then has a turn after each round.
//
// # Cores
//
// There is a shard for each processor, and they share no lock. Each has an epoll set, an io_uring and two goroutines.
// One sleeps on the set in Go's poller, so that connections outside this package get their turn in every round. The
// other sleeps until something is written. A connection that is alone in its round has nothing to share, and makes
// plain system calls without waiting for either. If it stays alone, it also waits for input by itself: see solo.
//
// The io_uring is driven by hand. Two operations that never wait need little of what a binding offers.
package ring
