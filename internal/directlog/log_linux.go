package directlog

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// blockSize is the unit in which direct writes are placed and sized, in the file and in memory.
	blockSize = 4 << 10
	// bufferSize is the most that one write takes to the disk.
	bufferSize = 1 << 20
	// growthStep is how much a file grows at once. A write that lengthens a file must also
	// wait for its inode, so most had better land on zeros that are already there.
	growthStep = 256 << 10

	// A log whose last loneSyncs have each added at most loneBytes is taken to have one
	// caller at a time. To be wrong costs only a little processor time.
	loneSyncs = 16
	loneBytes = 1 << 10
)

// A Log writes a file in order from its start, over whatever that holds. Its bytes may be followed
// by zeros, and those by the file's old bytes. It is for one goroutine at a time, and
// after an error it may only be closed.
type Log struct {
	file *os.File
	size int64
	// buf has the bytes from the block at offset onward. The first durable of them are on disk.
	buf     []byte
	offset  int64
	durable int
	// queue is nil if the kernel has none to give.
	queue *queue
	// small counts the syncs since one that added more than loneBytes.
	small int64
}

// Open starts a log in a file that exists. If the file system cannot write directly, the
// error wraps [errors.ErrUnsupported].
func Open(name string) (*Log, error) {
	l, err := open(name)
	if errors.Is(err, unix.EINVAL) {
		return nil, fmt.Errorf("%w: %w", errors.ErrUnsupported, err)
	}
	return l, err
}

func open(name string) (*Log, error) {
	file, err := os.OpenFile(name, os.O_WRONLY|unix.O_DIRECT|unix.O_DSYNC, 0)
	if err != nil {
		return nil, err
	}
	l := &Log{file: file, buf: alignedBuffer()}
	info, err := file.Stat()
	if err == nil {
		l.size = info.Size()
		err = l.writeBlocks(blockSize) // Some refuse only now.
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	l.queue = takeQueue()
	return l, nil
}

// alignedBuffer leaves room behind bufferSize for a growthStep of zeros.
func alignedBuffer() []byte {
	memory := make([]byte, blockSize+bufferSize+growthStep)
	start := -uintptr(unsafe.Pointer(&memory[0])) % blockSize
	return memory[start:start]
}

// Write adds to the log. The bytes may stay in memory until [Log.Sync].
func (l *Log) Write(p []byte) (written int, _ error) {
	for written < len(p) {
		if len(l.buf) == bufferSize {
			if err := l.Sync(); err != nil {
				return written, err
			}
		}
		n := min(len(p)-written, bufferSize-len(l.buf))
		l.buf, written = append(l.buf, p[written:written+n]...), written+n
	}
	return written, nil
}

// Sync returns once all that has been written would survive a power cut.
func (l *Log) Sync() error {
	if l.durable == len(l.buf) {
		return nil
	}
	if l.small++; len(l.buf)-l.durable > loneBytes {
		l.small = 0
	}
	if err := l.writeBlocks(roundUp(int64(len(l.buf)), blockSize)); err != nil {
		return err
	}
	whole := len(l.buf) / blockSize * blockSize
	l.buf, l.offset = append(l.buf[:0], l.buf[whole:]...), l.offset+int64(whole)
	l.durable = len(l.buf)
	return nil
}

// writeBlocks writes the buffer, with zeros up to length or further.
func (l *Log) writeBlocks(length int64) error {
	grows := l.offset+length > l.size
	if grows {
		l.size = roundUp(l.offset+length, growthStep)
		length = l.size - l.offset
	}
	blocks := l.buf[:length]
	clear(blocks[len(l.buf):])
	if l.queue != nil && !grows && l.small <= loneSyncs {
		if err := l.queue.write(l.file, blocks, l.offset); !errors.Is(err, errDeclined) {
			return err
		}
	}
	_, err := l.file.WriteAt(blocks, l.offset)
	return err
}

// Close syncs nothing.
func (l *Log) Close() error {
	if l.queue != nil {
		l.queue.release()
		l.queue = nil
	}
	return l.file.Close()
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }
