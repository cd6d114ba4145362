package mysql

import (
	"errors"
	"net"
	"syscall"
)

// A socket is a connection whose health the driver can check.
type socket interface {
	net.Conn
	syscall.Conn
}

// A loginSocket hides, until done is set, that the server has hung up on a write. The
// read that follows then finds the reason. With TLS 1.3 a server refuses a client's
// certificate only after that client has gone on to send its password.
type loginSocket struct {
	socket
	done bool
}

func (s *loginSocket) Write(p []byte) (int, error) {
	n, err := s.socket.Write(p)
	if !s.done && (errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET)) {
		return len(p), nil
	}
	return n, err
}
