package hadooprpc

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"herdfs/internal/rawsock"
	"herdfs/internal/sized"
)

const (
	// readBufferSize is what a connection reads at once. A frame that fits is
	// decoded where it lies; any other is "large" and gets memory of its own.
	readBufferSize = 16 << 10

	// A peer that has begun a frame, or is being sent one, must move stallBytes
	// in every stallTimeout. A deadline on each read would let it hold a frame's
	// memory for ever by trickling.
	stallBytes   = 1 << 20
	stallTimeout = time.Minute
)

var longAgo = time.Unix(1, 0)

var errOverBudget = errors.New("too many large requests are in progress")

// frameSizeError reports a frame that is empty or too long.
type frameSizeError struct{ size, limit int64 }

func (e *frameSizeError) Error() string {
	return fmt.Sprintf("a frame of %d bytes is outside the range 1 to %d", e.size, e.limit)
}

// budget bounds the memory in large frames across connections. It refuses
// rather than waits: readers that each hold half a frame would wait for ever.
// A nil budget has no bound.
type budget struct{ free atomic.Int64 }

func (b *budget) take(n int) bool {
	if b == nil || b.free.Add(-int64(n)) >= 0 {
		return true
	}
	b.give(n)
	return false
}

func (b *budget) give(n int) {
	if b != nil && n != 0 {
		b.free.Add(int64(n))
	}
}

// A frameSource yields a connection's frames. It is a [frameReader] or an [unwrapper].
type frameSource interface {
	await(patience time.Duration) error
	next() (frame []byte, held int, err error)
	// release gives the budget what the source itself holds. It is the last call.
	release()
}

// frameReader cuts a connection's input into frames. Only interrupt and setDeadline
// may be called concurrently with its other methods.
type frameReader struct {
	conn        net.Conn
	buf         *bufio.Reader
	limit       int
	budget      *budget
	interrupted atomic.Bool
	// awaiting means that the deadline is still that of an earlier await.
	awaiting bool
}

func newFrameReader(conn net.Conn, limit int, budget *budget) *frameReader {
	return &frameReader{conn: conn, buf: bufio.NewReaderSize(rawsock.Quicken(conn), readBufferSize), limit: limit, budget: budget}
}

// interrupt makes the present read of the connection and all later ones time out.
func (r *frameReader) interrupt() {
	r.interrupted.Store(true)
	_ = r.conn.SetReadDeadline(longAgo)
}

// setDeadline reads the flag second, so that it cannot undo an interrupt. Its
// errors mean that the connection is closed, which the next read reports.
func (r *frameReader) setDeadline(t time.Time) {
	_ = r.conn.SetReadDeadline(t)
	if r.interrupted.Load() {
		_ = r.conn.SetReadDeadline(longAgo)
	}
}

// timeStall sets the deadline for more of a frame that has begun.
func (r *frameReader) timeStall() {
	r.awaiting = false
	r.setDeadline(time.Now().Add(stallTimeout))
}

// await waits for the first byte of a frame, for ever if patience is 0. It may time out sooner,
// since to spare each call a timer it keeps to the last await's deadline. It may be called again.
func (r *frameReader) await(patience time.Duration) error {
	switch {
	case r.buf.Buffered() > 0:
		return nil
	case r.awaiting:
	case patience == 0:
		r.setDeadline(time.Time{})
	default:
		r.setDeadline(time.Now().Add(patience))
	}
	_, err := r.buf.Peek(1)
	r.awaiting = err == nil
	return err
}

// peek returns the next n bytes, at most readBufferSize. They are valid until the next read.
func (r *frameReader) peek(n int) ([]byte, error) {
	if r.buf.Buffered() < n {
		r.timeStall()
	}
	return r.buf.Peek(n)
}

// take is peek, but consumes the bytes.
func (r *frameReader) take(n int) ([]byte, error) {
	b, err := r.peek(n)
	if err != nil {
		return nil, err
	}
	_, err = r.buf.Discard(n)
	return b, err
}

// next returns a frame without its length, valid until the next read. The
// caller gives held back to the budget once done with what the frame carried.
func (r *frameReader) next() (frame []byte, held int, err error) {
	prefix, err := r.take(lengthSize)
	if err != nil {
		return nil, 0, err
	}
	size, err := frameSize(prefix, r.limit)
	switch {
	case err != nil:
		return nil, 0, err
	case size <= readBufferSize:
		frame, err = r.take(size)
		return frame, 0, err
	default:
		frame, err = r.readLarge(size)
		return frame, len(frame), err
	}
}

func (r *frameReader) release() {}

// frameSize reads the length that b starts with.
func frameSize(b []byte, limit int) (int, error) {
	size := int(int32(binary.BigEndian.Uint32(b)))
	if size <= 0 || size > limit {
		return 0, &frameSizeError{size: int64(size), limit: int64(limit)}
	}
	return size, nil
}

// readLarge grows the frame as its bytes arrive: a length alone costs nothing.
func (r *frameReader) readLarge(size int) ([]byte, error) {
	var frame []byte
	for len(frame) < size {
		have := len(frame)
		step := min(sized.Step(have, size-have), stallBytes)
		if !r.budget.take(step) {
			r.budget.give(have)
			return nil, errOverBudget
		}
		frame = slices.Grow(frame, step)[:have+step]
		r.timeStall()
		if _, err := io.ReadFull(r.buf, frame[have:]); err != nil {
			r.budget.give(len(frame))
			return nil, err
		}
	}
	return frame, nil
}
