package volume

import (
	"errors"
	"io"
)

// When a sync fails, Linux marks the pages clean that it could not write. They can still be
// read, and the next sync succeeds without them. So they are written again, or whoever takes up
// the replica next would promise bytes that a power cut takes.

// ioStep is how much of a file is read at a time, chunk size permitting.
const ioStep = 1 << 20

// SyncData makes the data written so far durable.
func (f *Files) SyncData() error { return f.sync(&f.data) }

// SyncSums makes the checksums written so far durable.
func (f *Files) SyncSums() error { return f.sync(&f.meta) }

func (f *Files) sync(p *part) error {
	if f.doubted {
		if err := errors.Join(f.data.rewrite(0), f.meta.rewrite(0)); err != nil {
			return err
		}
		f.doubted = false
		f.slice.doubted.Delete(f.id)
	}
	err := p.Sync()
	switch {
	case err == nil:
		p.synced = p.size
	case f.temporary: // It will be removed.
	case p.rewrite(p.synced) != nil:
		f.doubted = true
		f.slice.doubted.Store(f.id, true)
	}
	return err
}

// rewrite writes the file over itself, from offset on.
func (p *part) rewrite(offset int64) error {
	length := max(0, p.size-offset)
	_, err := io.CopyBuffer(io.NewOffsetWriter(p, offset), io.NewSectionReader(p, offset, length), make([]byte, min(length+1, ioStep)))
	return err
}
