package fair

import (
	"os"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A poller waits until Go has next polled its sockets, which it does only when a processor
// has nothing to run, or else every 10 ms. Yielding or sleeping would not wait for that, so
// the poller makes a descriptor ready and waits to be told so. If it has none, it yields.
type poller struct{ event *os.File }

func newPoller() poller {
	fd, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	if err != nil {
		return poller{}
	}
	return poller{os.NewFile(uintptr(fd), "rounds")}
}

// await never reads the event's counter: each write is an edge, and it takes 2⁶⁴ to fill.
func (p poller) await() {
	raw, err := p.event.SyscallConn()
	if err == nil {
		signalled := false
		err = raw.Read(func(fd uintptr) (done bool) {
			if signalled {
				return true
			}
			// The write cannot block, and to announce it would wake the scheduler's monitor.
			one := uint64(1)
			_, _, errno := unix.RawSyscall(unix.SYS_WRITE, fd, uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
			signalled = true
			return errno != 0
		})
	}
	if err != nil {
		runtime.Gosched()
	}
}

func (p poller) close() { _ = p.event.Close() }

// yieldThread is not announced to Go's scheduler, which would only wake another thread in its place.
func yieldThread() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }
