package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// To lend bytes is to give a socket the kernel's own cached pages of a file, in place of a copy.
// The socket holds them until its peer has read them, which may be at any time. A truncate
// overwrites the cached bytes beyond its cut with zeros, so the peer would get bytes that were
// never written. Whoever lends a file must therefore [Detach] it before each truncate.

// Lendable returns how many of the first bytes of a file of some size may be lent: its whole pages.
func Lendable(size int64) int64 { return size - size%int64(os.Getpagesize()) }

// Lend sends up to n bytes of f, from offset on, to a socket or a pipe that does not block. It is
// for where [CanLend] is true.
func Lend(f File, to int, offset int64, n int) (sent int, _ error) {
	file, ok := OSFile(f)
	if !ok {
		return 0, errors.ErrUnsupported
	}
	err := withDescriptor(file, func(fd int) (err error) {
		sent, err = unix.Sendfile(to, fd, &offset, n)
		return err
	})
	return max(sent, 0), err
}
