package rawsock

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// maxRawBytes bounds a raw system call, during which its thread cannot be
// preempted.
const maxRawBytes = 512 << 10

// A rawSocket reads and writes a TCP connection without telling the scheduler
// that a system call is under way.
//
// The socket is non-blocking, so the calls are brief, but on a busy machine not
// brief enough: the scheduler gives the processor to another thread after 20 µs,
// and those hand-offs cost more than most calls to the server do. Deadlines and
// closing work as ever. One goroutine may read while one writes.
type rawSocket struct {
	net.Conn
	raw         syscall.RawConn
	read, write rawCall
	// count sets unread.
	count  func(fd uintptr)
	unread int32
}

// A rawCall is one direction of a [rawSocket], kept so that no call allocates.
type rawCall struct {
	trap    uintptr
	attempt func(fd uintptr) (done bool)
	buf     []byte
	n       int
	errno   syscall.Errno
}

// Quicken returns conn, or a faster way to read and write it.
func Quicken(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	s := &rawSocket{Conn: conn, raw: raw, read: rawCall{trap: syscall.SYS_READ}, write: rawCall{trap: syscall.SYS_WRITE}}
	s.read.attempt, s.write.attempt = s.read.try, s.write.try
	s.count = func(fd uintptr) {
		_, _, _ = syscall.RawSyscall(syscall.SYS_IOCTL, fd, syscall.TIOCINQ, uintptr(unsafe.Pointer(&s.unread)))
	}
	return s
}

func (s *rawSocket) hasInput() bool {
	s.unread = 0
	return s.raw.Control(s.count) == nil && s.unread > 0
}

func (s *rawSocket) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	s.read.buf = b
	n, err := s.read.result("read", s.raw.Read(s.read.attempt))
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (s *rawSocket) Write(b []byte) (written int, err error) {
	for written < len(b) && err == nil {
		var n int
		s.write.buf = b[written:]
		n, err = s.write.result("write", s.raw.Write(s.write.attempt))
		written += n
	}
	return written, err
}

func (c *rawCall) try(fd uintptr) (done bool) {
	for {
		n, _, errno := syscall.RawSyscall(c.trap, fd, uintptr(unsafe.Pointer(&c.buf[0])), uintptr(min(len(c.buf), maxRawBytes)))
		if errno != syscall.EINTR {
			c.n, c.errno = int(n), errno
			return errno != syscall.EAGAIN
		}
	}
}

// result takes the error of waiting for the socket, if there was one.
func (c *rawCall) result(name string, err error) (int, error) {
	c.buf = nil
	switch {
	case err != nil:
		return 0, err
	case c.errno != 0:
		return 0, os.NewSyscallError(name, c.errno)
	default:
		return c.n, nil
	}
}
