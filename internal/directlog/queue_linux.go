package directlog

import (
	"errors"
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"
)

// errDeclined means that a write is not whole, and may be made again in the ordinary way.
var errDeclined = errors.New("the kernel declines an asynchronous write")

// A queue is a context of Linux's asynchronous I/O, with room for one write. Unlike io_uring,
// that is allowed in most containers.
type queue struct {
	context uintptr
	// event is signalled when a write ends.
	event   *os.File
	eventFD int
	poller  syscall.RawConn

	// These are here because the kernel must find them at addresses that do not move.
	request    request
	requests   [1]*request
	completion completion
	noWait     unix.Timespec
}

// A request is the kernel's struct iocb, as it is on a little-endian machine.
type request struct {
	_              uint64
	_              uint32
	writeFlags     uint32
	operation      uint16
	_              int16
	fd             uint32
	buffer, length uint64
	offset         int64
	_              uint64
	flags, eventFD uint32
}

// A completion is the kernel's struct io_event.
type completion struct {
	_      [2]uint64
	result int64
	_      int64
}

const (
	operationWrite = 1 // IOCB_CMD_PWRITE
	flagSignal     = 1 // IOCB_FLAG_RESFD
)

// spare has the queues that are not in use. To destroy one would take tens of milliseconds.
var spare struct {
	sync.Mutex
	queues []*queue
}

// takeQueue returns nil if none can be had.
func takeQueue() *queue {
	spare.Lock()
	defer spare.Unlock()
	if last := len(spare.queues) - 1; last >= 0 {
		q := spare.queues[last]
		spare.queues = spare.queues[:last]
		return q
	}
	fd, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	if err != nil {
		return nil
	}
	q := &queue{event: os.NewFile(uintptr(fd), "log"), eventFD: fd}
	q.requests[0] = &q.request
	// Only a file that Go polls takes a deadline. A wait for any other would end with a write in flight.
	if q.poller, err = q.event.SyscallConn(); err == nil && q.event.SetReadDeadline(time.Time{}) == nil && !cpu.IsBigEndian {
		if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, 1, uintptr(unsafe.Pointer(&q.context)), 0); errno == 0 {
			return q
		}
	}
	_ = q.event.Close()
	return nil
}

func (q *queue) release() {
	spare.Lock()
	defer spare.Unlock()
	spare.queues = append(spare.queues, q)
}

// write returns when the kernel has done with blocks, which must be on the heap.
//
// Its system calls are not announced to the scheduler, so the write is one that the kernel
// must decline if it cannot start it at once. Even so it waits for a frozen file system, and the
// next garbage collection then holds up the whole process until the thaw.
func (q *queue) write(file *os.File, blocks []byte, offset int64) error {
	defer runtime.KeepAlive(blocks)
	q.request = request{
		operation: operationWrite, writeFlags: unix.RWF_NOWAIT, flags: flagSignal, eventFD: uint32(q.eventFD),
		fd: uint32(file.Fd()), offset: offset, buffer: uint64(uintptr(unsafe.Pointer(&blocks[0]))), length: uint64(len(blocks)),
	}
	submitted := false
	// The event's counter is never read: each signal is an edge, and it takes 2⁶⁴ to fill.
	err := q.poller.Read(func(uintptr) (done bool) {
		if submitted {
			return q.collect()
		}
		submitted = q.submit()
		return !submitted
	})
	switch result := q.completion.result; {
	case err != nil:
		return &os.PathError{Op: "await a write to", Path: file.Name(), Err: err}
	case !submitted, result == -int64(unix.EAGAIN), result == -int64(unix.EOPNOTSUPP), 0 <= result && result < int64(len(blocks)):
		return errDeclined
	case result < 0:
		return &os.PathError{Op: "write", Path: file.Name(), Err: syscall.Errno(-result)}
	}
	return nil
}

func (q *queue) submit() (ok bool) {
	_, _, errno := unix.RawSyscall(unix.SYS_IO_SUBMIT, q.context, 1, uintptr(unsafe.Pointer(&q.requests)))
	return errno == 0
}

// collect reports whether the write has ended.
func (q *queue) collect() bool {
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_IO_GETEVENTS, q.context, 0, 1, uintptr(unsafe.Pointer(&q.completion)), uintptr(unsafe.Pointer(&q.noWait)), 0)
		switch errno {
		case 0:
			return n == 1
		case unix.EINTR:
		default:
			q.completion.result = -int64(errno)
			return true
		}
	}
}
