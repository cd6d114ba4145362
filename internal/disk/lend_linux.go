package disk

import (
	"bytes"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// CanLend reports whether [Lend] and [Detach] work on the real file system that holds dir. Nothing
// says so beforehand, so it tries them on a file that has no name.
func CanLend(dir string) bool {
	f, err := os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, fileMode)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	var pipe [2]int
	if unix.Pipe2(pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK) != nil {
		return false
	}
	defer func() { _, _ = unix.Close(pipe[0]), unix.Close(pipe[1]) }()

	want, got := bytes.Repeat([]byte{1}, os.Getpagesize()), make([]byte, os.Getpagesize())
	_, writeErr := f.WriteAt(want, 0)
	_, lendErr := Lend(f, pipe[1], 0, len(want))
	cutErr := errors.Join(Detach(f, 1), f.Truncate(1))
	_, readErr := unix.Read(pipe[0], got)
	return errors.Join(writeErr, lendErr, cutErr, readErr) == nil && bytes.Equal(got, want)
}

// Detach leaves the cached pages around cut to the sockets that hold them, so that a truncate
// there works on fresh ones. Nothing beyond cut may be lent in between. The file stays as it is.
//
// A write that bypasses the cache is the one thing that drops pages which are in use. So it writes
// one page over itself in that way.
func Detach(f File, cut int64) error {
	file, ok := OSFile(f)
	if !ok {
		return nil
	}
	page, err := unix.Mmap(-1, 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE) // aligned, as such a write must be
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	defer func() { _ = unix.Munmap(page) }()
	start := Lendable(cut)
	if _, err := f.ReadAt(page, start); errors.Is(err, io.EOF) {
		return nil // It is no whole page, so has not been lent.
	} else if err != nil {
		return err
	}
	if err := setDirect(file, true); err != nil {
		return err
	}
	_, directErr := file.WriteAt(page, start)
	if err := setDirect(file, false); err != nil || directErr == nil {
		return err
	}
	_, err = f.WriteAt(page, start) // The disk may now lack the page, and the next sync must not pass it over.
	return errors.Join(directErr, err)
}

func setDirect(f *os.File, on bool) error {
	return withDescriptor(f, func(fd int) error {
		flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		if flags &^= unix.O_DIRECT; on {
			flags |= unix.O_DIRECT
		}
		if err == nil {
			_, err = unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags)
		}
		return os.NewSyscallError("fcntl", err)
	})
}
