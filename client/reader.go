package client

import (
	"context"
	"io"
	"io/fs"
	"math"
	"sync/atomic"
	"syscall"
	"time"

	"herdfs/internal/turn"
)

// A FileReader reads a file or lists a directory. It is safe for concurrent use: calls of
// ReadAt run side by side, and those that use the position take turns.
type FileReader struct {
	client   *Client
	name     string
	info     *FileInfo
	deadline deadline
	closed   atomic.Bool

	// A file's bytes are in blocks or, if layout is nil, came with the open.
	layout *layout
	data   []byte

	turn    turn.Lock
	pos     int64
	cursor  *cursor // left by the last Read, or nil
	listing listing
}

// Name returns the last element of the file's path.
func (f *FileReader) Name() string { return f.info.Name() }

// Stat describes the file as it was when it was opened.
func (f *FileReader) Stat() fs.FileInfo { return f.info }

// SetDeadline bounds later calls that read. Zero means no bound. One that runs out of time fails
// with [os.ErrDeadlineExceeded], and may be repeated under a new deadline. SetDeadline always
// returns nil.
func (f *FileReader) SetDeadline(t time.Time) error {
	f.deadline.set(t)
	return nil
}

// check returns why the file's bytes cannot be read, if they cannot.
func (f *FileReader) check() error {
	switch {
	case f.closed.Load():
		return fs.ErrClosed
	case f.info.IsDir():
		return syscall.EISDIR
	}
	return context.Cause(f.client.ctx)
}

// fail leaves the end of the file bare, as callers compare with it.
func (f *FileReader) fail(op string, err error) error {
	if err == io.EOF { //nolint:errorlint // A wrapped one is a connection's, and no clean end.
		return io.EOF
	}
	return f.client.pathError(op, f.name, err)
}

// Read implements [io.Reader].
func (f *FileReader) Read(p []byte) (int, error) {
	f.turn.Wait()
	defer f.turn.End()
	b, err := f.peek(len(p))
	f.pos += int64(len(b))
	return copy(p, b), f.fail("read", err)
}

// WriteTo implements [io.WriterTo], which saves [io.Copy] a copy of each byte.
func (f *FileReader) WriteTo(w io.Writer) (written int64, _ error) {
	f.turn.Wait()
	defer f.turn.End()
	for {
		b, err := f.peek(math.MaxInt)
		if err == io.EOF { //nolint:errorlint // as in fail
			return written, nil
		}
		if err != nil {
			return written, f.fail("read", err)
		}
		n, err := w.Write(b)
		f.pos, written = f.pos+int64(n), written+int64(n)
		if err != nil {
			return written, err
		}
	}
}

// peek returns up to limit bytes from the position on. They are good until the next call.
func (f *FileReader) peek(limit int) ([]byte, error) {
	switch err := f.check(); {
	case err != nil || limit == 0:
		return nil, err
	case f.pos >= f.info.Size():
		return nil, io.EOF
	case f.layout == nil:
		rest := f.data[f.pos:]
		return rest[:min(limit, len(rest))], nil
	}
	if f.cursor == nil || !f.cursor.reaches(f.pos) {
		f.dropCursor()
		f.cursor = f.client.newCursor(f.layout, f.pos, f.info.Size())
	}
	done, err := f.deadline.enforce(f.cursor.interrupt)
	if err != nil {
		return nil, err
	}
	defer done()
	b, err := f.cursor.nextAt(f.pos, limit)
	if err != nil {
		f.dropCursor() // so that the next read tries every replica anew
	}
	return b, err
}

func (f *FileReader) dropCursor() {
	if f.cursor != nil {
		f.cursor.close()
		f.cursor = nil
	}
}

// ReadAt implements [io.ReaderAt]. It asks a datanode for no more than p can hold.
func (f *FileReader) ReadAt(p []byte, off int64) (int, error) {
	n, err := f.readAt(p, off)
	return n, f.fail("readat", err)
}

func (f *FileReader) readAt(p []byte, off int64) (n int, _ error) {
	size := f.info.Size()
	switch err := f.check(); {
	case err != nil:
		return 0, err
	case off < 0:
		return 0, fs.ErrInvalid
	case off >= size:
	case f.layout == nil:
		n = copy(p, f.data[off:])
	default:
		cu := f.client.newCursor(f.layout, off, off+min(int64(len(p)), size-off))
		defer cu.close()
		done, err := f.deadline.enforce(cu.interrupt)
		if err != nil {
			return 0, err
		}
		defer done()
		for cu.pos < cu.end {
			b, err := cu.next(len(p) - n)
			if n += copy(p[n:], b); err != nil {
				return n, err
			}
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// Seek implements [io.Seeker]. It makes no call by itself. Seek(0, [io.SeekStart]) has a
// directory listed anew.
func (f *FileReader) Seek(offset int64, whence int) (int64, error) {
	f.turn.Wait()
	defer f.turn.End()
	switch whence {
	case io.SeekStart:
	case io.SeekCurrent:
		offset += f.pos
	case io.SeekEnd:
		offset += f.info.Size()
	default:
		offset = -1
	}
	switch {
	case f.closed.Load():
		return f.pos, f.fail("seek", fs.ErrClosed)
	case offset < 0:
		return f.pos, f.fail("seek", fs.ErrInvalid)
	}
	if offset == 0 && whence == io.SeekStart {
		f.listing = listing{dir: f.listing.dir}
	}
	f.pos = offset
	return f.pos, nil
}

// bounded runs step with a client that obeys the deadline.
func (f *FileReader) bounded(step func(*Client) error) error {
	ctx, interrupt := context.WithCancelCause(f.client.ctx)
	defer interrupt(nil)
	done, err := f.deadline.enforce(interrupt)
	if err != nil {
		return err
	}
	defer done()
	return step(f.client.WithContext(ctx))
}

// Readdir describes the directory's next entries, in the order of [Client.ReadDir], by the rules
// of [os.File.Readdir]: up to n and then [io.EOF] or, if n is not positive, all that are left.
func (f *FileReader) Readdir(n int) (infos []fs.FileInfo, err error) {
	f.turn.Wait()
	defer f.turn.End()
	switch {
	case f.closed.Load():
		err = fs.ErrClosed
	case !f.info.IsDir():
		err = syscall.ENOTDIR
	default:
		err = f.bounded(func(c *Client) (err error) {
			infos, err = f.listing.read(c, n)
			return err
		})
	}
	if err == nil && n > 0 && len(infos) == 0 {
		err = io.EOF
	}
	return infos, f.fail("readdir", err)
}

// Readdirnames is [FileReader.Readdir] for only the names.
func (f *FileReader) Readdirnames(n int) ([]string, error) {
	infos, err := f.Readdir(n)
	names := make([]string, len(infos))
	for i, info := range infos {
		names[i] = info.Name()
	}
	return names, err
}

// Close drops the reader's connection, if it has one. It waits for a Read that is under way.
func (f *FileReader) Close() error {
	if f.closed.Swap(true) {
		return f.fail("close", fs.ErrClosed)
	}
	f.close()
	return nil
}

func (f *FileReader) close() {
	f.turn.Wait()
	defer f.turn.End()
	f.dropCursor()
}
