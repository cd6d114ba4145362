package hadooprpc

import (
	"cmp"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"herdfs/internal/panics"
	"herdfs/internal/rawsock"
)

const (
	// maxBacklog is the unsent output at which a server stops reading a
	// connection's calls.
	maxBacklog = 1 << 20
	// maxKeptBuffer is the largest buffer kept for reuse, so that one big
	// message does not pin its memory.
	maxKeptBuffer = 64 << 10
	// deadlineSlack is how long writes share a deadline, which is dear to set.
	deadlineSlack = 100 * time.Millisecond
)

var errUnread = errors.New("too many replies are waiting to be read")

// frameWriter merges the frames of many goroutines into few writes.
//
// It has no goroutine of its own, which would cost a lone call a hand-off.
// Whoever queues a frame while no flush is under way must flush; frames queued
// meanwhile go out together in that flush's next write.
type frameWriter struct {
	conn net.Conn
	// wrapper, if set, protects the frames. It is set while nothing is queued, and
	// used only by whoever flushes.
	wrapper *wrapper
	// budget, if set, is drawn on by the frames that join a backlog of maxKeptBuffer.
	budget *budget
	// timed is when whoever flushes last set the deadline.
	timed time.Time

	mu       sync.Mutex
	shrunk   sync.Cond // signalled when queued is emptied
	queued   []byte
	held     int // what queued has of the budget
	spare    []byte
	flushing bool
	err      error // of the first write that failed; later frames are dropped
}

func newFrameWriter(conn net.Conn) *frameWriter {
	w := &frameWriter{conn: rawsock.Quicken(conn)}
	w.shrunk.L = &w.mu
	return w
}

// queue copies a frame into the output and reports whether the caller must flush.
func (w *frameWriter) queue(frame []byte) (mustFlush bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil {
		return false
	}
	if len(w.queued) >= maxKeptBuffer {
		if !w.budget.take(len(frame)) {
			w.fail(errUnread)
			return false
		}
		w.held += len(frame)
	}
	w.queued = append(w.queued, frame...)
	mustFlush, w.flushing = !w.flushing, true
	return mustFlush
}

// fail drops what is queued and closes the connection, which is how its reader finds out.
func (w *frameWriter) fail(err error) {
	w.budget.give(w.held)
	w.err, w.queued, w.held = cmp.Or(w.err, err), nil, 0
	w.shrunk.Signal()
	_ = w.conn.Close()
}

// flush writes until nothing is queued, or a write fails.
func (w *frameWriter) flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.queued) > 0 {
		batch, held := w.queued, w.held
		w.queued, w.held, w.spare = w.spare, 0, nil
		w.shrunk.Signal()

		w.mu.Unlock()
		err := panics.Catch(func() error { return w.write(batch) })
		w.budget.give(held)
		w.mu.Lock()

		w.spare = recycle(batch)
		if err != nil {
			w.fail(err)
		}
	}
	w.flushing = false
}

// send queues a frame, and flushes if that falls to the caller.
func (w *frameWriter) send(frame []byte) {
	if w.queue(frame) {
		w.flush()
	}
}

func (w *frameWriter) write(b []byte) (err error) {
	if w.wrapper != nil {
		defer w.wrapper.recycle()
		if b, err = w.wrapper.wrap(b); err != nil {
			return err
		}
	}
	for chunk := range slices.Chunk(b, stallBytes) {
		if time.Since(w.timed) > deadlineSlack {
			w.timed = time.Now()
			if err := w.conn.SetWriteDeadline(w.timed.Add(stallTimeout)); err != nil {
				return err
			}
		}
		if _, err := w.conn.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}

// awaitRoom waits until the backlog is under maxBacklog, and returns the error
// of a failed write. Only one goroutine may wait.
func (w *frameWriter) awaitRoom() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.queued) >= maxBacklog {
		w.shrunk.Wait()
	}
	return w.err
}

// failed returns the error of a failed write, if there was one.
func (w *frameWriter) failed() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.err
}

// recycle empties b for reuse, or drops it if it is too big to keep.
func recycle(b []byte) []byte {
	if cap(b) > maxKeptBuffer {
		return nil
	}
	return b[:0]
}
