package client

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/turn"
)

// holdNothing is the limit of a writer that sends everything to datanodes.
const holdNothing = -1

// A FileWriter writes to the end of a file. What it is given is safe only once Flush, Sync or
// Close has succeeded, and it must be closed even after a failure.
//
// A call that fails has ended the write, and later ones return the same error. The file then
// stays open, with at least what was flushed, until the client's lease has expired or the file
// is removed. A FileWriter is safe for concurrent use; its calls take turns.
type FileWriter struct {
	name         string
	interrupt    context.CancelCauseFunc // ends the context of file.client
	releaseLease func()
	deadline     deadline

	turn    turn.Lock
	unwatch func() bool
	file    *openFile
	// While a file may yet prove small, its bytes are held back for the namenode. Once they
	// have gone to blocks, holdLimit is holdNothing.
	held      []byte
	holdLimit int64
	blocks    *blockChain
	sealed    bool  // Close has ended the last block, and may be called again, but nothing else may
	err       error // why the write has ended: fs.ErrClosed if it ended well
}

func (c *Client) newWriter(name string, status *hdfspb.HdfsFileStatus, holdLimit int64) (*FileWriter, error) {
	if status.GetBlocksize() == 0 {
		return nil, errors.New("the namenode's answer has no block size")
	}
	ctx, interrupt := context.WithCancelCause(c.ctx)
	file := &openFile{client: c.WithContext(ctx), src: source(name), id: status.GetFileId()}
	w := &FileWriter{
		name: name, interrupt: interrupt, releaseLease: c.lease.hold(interrupt), file: file, holdLimit: holdLimit,
		blocks: &blockChain{file: file, blockSize: int64(status.GetBlocksize()), checksum: newFileChecksum},
	}
	// A writer that is interrupted while idle must not keep the lease, or its pipeline, until
	// its owner notices.
	w.turn.Wait()
	defer w.turn.End()
	w.unwatch = context.AfterFunc(ctx, w.abandon)
	return w, nil
}

// SetDeadline bounds later calls of Write, Flush, Sync and Close. Zero means no bound. One that
// runs out of time fails with [os.ErrDeadlineExceeded], which ends the write. A Write,
// Flush or Sync that begins after the deadline only fails. SetDeadline always returns nil.
func (w *FileWriter) SetDeadline(t time.Time) error {
	w.deadline.set(t)
	return nil
}

// Write implements [io.Writer]. It does not wait for the bytes to arrive.
func (w *FileWriter) Write(p []byte) (n int, _ error) {
	err := w.do("write", func() (err error) {
		if int64(len(w.held)+len(p)) <= w.holdLimit {
			w.held, n = append(w.held, p...), len(p)
			return nil
		}
		if err = w.spill(); err == nil {
			n, err = w.blocks.write(p)
		}
		return err
	})
	return n, err
}

// Flush returns once every datanode of the pipeline has what was written, and a reader that
// opens the file can see it. It is Hadoop's hflush: the bytes outlive the death of any process,
// but perhaps not a power cut.
func (w *FileWriter) Flush() error { return w.flush("flush", false) }

// Sync is Flush, and also has the datanodes put the block on their disks: Hadoop's hsync.
// Blocks that are finished after the first Sync are put there too, but not those before it.
func (w *FileWriter) Sync() error { return w.flush("sync", true) }

func (w *FileWriter) flush(op string, sync bool) error {
	return w.do(op, func() error {
		if len(w.held) > 0 {
			if err := w.spill(); err != nil {
				return err
			}
		}
		return w.blocks.flush(sync)
	})
}

// spill gives up on the file being small.
func (w *FileWriter) spill() error {
	held := w.held
	w.held, w.holdLimit = nil, holdNothing
	_, err := w.blocks.write(held)
	return err
}

// Close sends what is left, and returns once the file is complete. Only after [ErrReplicating]
// is there any point in calling it again.
func (w *FileWriter) Close() error {
	w.turn.Wait()
	defer w.turn.End()
	err := w.attempt(w.finish)
	if !errors.Is(err, ErrReplicating) {
		w.end(fs.ErrClosed)
	}
	return w.file.client.pathError("close", w.name, err)
}

func (w *FileWriter) finish() error {
	w.sealed = true
	if len(w.held) > 0 {
		if closed, err := w.file.completeWithData(w.held); closed || err != nil {
			return err
		}
		if err := w.spill(); err != nil {
			return err
		}
	}
	if err := w.blocks.finishBlock(); err != nil {
		return err
	}
	return w.file.complete(w.blocks.last)
}

// do runs one of the calls that add to the file.
func (w *FileWriter) do(op string, step func() error) error {
	w.turn.Wait()
	defer w.turn.End()
	if w.sealed {
		return w.file.client.pathError(op, w.name, fs.ErrClosed)
	}
	return w.file.client.pathError(op, w.name, w.attempt(step))
}

// attempt runs step under the deadline, and ends the write if that fails.
func (w *FileWriter) attempt(step func() error) error {
	if w.err != nil {
		return w.err
	}
	done, err := w.deadline.enforce(w.interrupt)
	if err != nil {
		return err
	}
	defer done()
	if err = context.Cause(w.file.client.ctx); err == nil {
		err = step()
	}
	if err != nil && !errors.Is(err, ErrReplicating) {
		w.end(err)
	}
	return err
}

// abandon ends the write without closing the file.
func (w *FileWriter) abandon() {
	w.interrupt(fs.ErrClosed) // first, in case a call has the turn
	w.turn.Wait()
	defer w.turn.End()
	w.end(context.Cause(w.file.client.ctx))
}

// end frees what the writer holds. The first cause stands.
func (w *FileWriter) end(cause error) {
	if w.err == nil {
		w.err, w.held = cause, nil
		w.unwatch()
		w.interrupt(cause)
		w.blocks.abort()
		w.releaseLease()
	}
}
