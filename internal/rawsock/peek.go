package rawsock

import (
	"net"
	"syscall"
)

// HasInput reports whether bytes are known to be waiting on conn, which may come from [Quicken].
// It does not wait for any. It is for the goroutine that reads.
func HasInput(conn net.Conn) (waiting bool) {
	switch conn := conn.(type) {
	case interface{ hasInput() bool }:
		return conn.hasInput()
	case syscall.Conn:
		if socket, err := conn.SyscallConn(); err == nil {
			_ = socket.Control(func(fd uintptr) {
				n, _, _ := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK|syscall.MSG_DONTWAIT)
				waiting = n > 0
			})
		}
	}
	return waiting
}
