package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// WriteParts is [io.WriterAt.WriteAt] for several parts, one after another. A real file gets them
// in one system call, which lets the kernel cache them in large pages.
func WriteParts(f File, parts [][]byte, offset int64) (written int, _ error) {
	if file, ok := OSFile(f); ok && len(parts) > 1 {
		written = tryWriteParts(file, parts, offset)
	}
	// What is left goes the plain way, which also finds and names the cause of a failure.
	skip := written
	for _, part := range parts {
		if skip >= len(part) {
			skip -= len(part)
			continue
		}
		n, err := f.WriteAt(part[skip:], offset+int64(written))
		if written, skip = written+n, 0; err != nil {
			return written, err
		}
	}
	return written, nil
}

// tryWriteParts returns how many bytes one system call wrote.
func tryWriteParts(f *os.File, parts [][]byte, offset int64) (n int) {
	_ = withDescriptor(f, func(fd int) (err error) {
		n, err = unix.Pwritev(fd, parts, offset)
		return err
	})
	return max(n, 0)
}

// withDescriptor keeps f from being closed while use has its descriptor.
func withDescriptor(f *os.File, use func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	if closed := raw.Control(func(fd uintptr) { err = use(int(fd)) }); closed != nil {
		return closed
	}
	return err
}
