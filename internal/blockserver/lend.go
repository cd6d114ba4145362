package blockserver

import (
	"errors"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// A Lender is a [Block] whose data can go to a socket without a copy.
type Lender interface {
	// Lendable returns how many of the block's first bytes can.
	Lendable() int64
	// LendData sends up to n bytes at offset to a socket that does not block.
	LendData(socket int, offset int64, n int) (int, error)
}

// lend writes head to a bare connection, and then lends n bytes at offset, within one timeout. If
// it sends fewer and has no error, the socket or the block has failed. The plain way will tell
// which, and why.
func (c *Conn) lend(head []byte, from Lender, offset, n int64) (lent int64, _ error) {
	socket, err := c.stream.(*net.TCPConn).SyscallConn()
	if err == nil {
		err = c.raw.SetWriteDeadline(deadline(c.writeTimeout))
	}
	if err != nil {
		return 0, err
	}
	c.answered = true
	headSent := 0
	var failure error
	err = socket.Write(func(fd uintptr) (done bool) {
		for lent < n {
			var sent int
			if headSent < len(head) {
				sent, failure = unix.SendmsgN(int(fd), head[headSent:], nil, nil, moreFollows)
				headSent += sent
			} else {
				sent, failure = from.LendData(int(fd), offset+lent, int(n-lent))
				lent += int64(sent)
			}
			if sent == 0 && !errors.Is(failure, unix.EINTR) {
				return !errors.Is(failure, unix.EAGAIN)
			}
		}
		return true
	})
	if c.traffic != nil {
		c.traffic.Sent.Add(int64(headSent) + lent)
	}
	if err == nil && headSent < len(head) {
		err = os.NewSyscallError("sendmsg", failure)
	}
	return lent, err
}
