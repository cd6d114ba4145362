package load

import (
	"cmp"
	"context"
	"fmt"

	"herdfs/dal"
)

// The defaults of [Options.Stride]. Each is a few seconds' work.
const (
	ingestStride = 1 << 21
	batchStride  = 1 << 16
)

// strideBytes ends a stride of large rows early.
const strideBytes = 256 << 20

// Write puts rows in the store, but for those that an earlier process is known to have. When
// it returns they are all on disk.
func (l *Load) Write(ctx context.Context, rows Rows) error {
	w := &writer{Load: l}
	defer w.abandon()
	for _, table := range tables() {
		w.carried[table.ID] = true
	}
	for entry, err := range rows {
		if err == nil {
			err = w.add(ctx, entry)
		}
		if err != nil {
			return err
		}
	}
	if err := w.endStride(ctx); err != nil {
		return err
	}
	return l.store.Sync(ctx)
}

// A writer cuts rows into strides, and records a checkpoint after each. A database that loses
// its last commits loses a checkpoint before it loses the rows that came earlier.
type writer struct {
	*Load
	carried [256]bool
	last    dal.Key
	// stride is nil between strides. It has room for so many more rows and bytes.
	stride      dal.Ingestion
	rows, bytes int
}

func (w *writer) add(ctx context.Context, entry dal.Entry) error {
	switch {
	case entry.Key <= w.last:
		return fmt.Errorf("the source has the key %q after %q, which is out of order", entry.Key, w.last)
	case !w.carried[entry.Key.Table()]:
		return fmt.Errorf("the source has a row of table %d, which cannot be loaded", entry.Key.Table())
	}
	if w.last = entry.Key; entry.Key <= w.marker.Through {
		return nil
	}
	if w.stride == nil {
		if err := w.beginStride(ctx); err != nil {
			return err
		}
	}
	if err := w.stride.Add(entry); err != nil {
		return err
	}
	if w.rows, w.bytes = w.rows-1, w.bytes-len(entry.Key)-len(entry.Row); w.rows > 0 && w.bytes > 0 {
		return nil
	}
	return w.endStride(ctx)
}

func (w *writer) beginStride(ctx context.Context) (err error) {
	w.bytes = strideBytes
	// Only one process can have such a store open, so it needs no fence.
	if ingester, ok := w.store.(dal.Ingester); ok {
		w.rows = cmp.Or(w.opts.Stride, ingestStride)
		w.stride, err = ingester.Ingest()
		return err
	}
	w.rows = cmp.Or(w.opts.Stride, batchStride)
	w.stride = newBatches(ctx, w.Load, min(batchRows, 1+w.rows/lanes))
	return nil
}

func (w *writer) endStride(ctx context.Context) error {
	if w.stride == nil {
		return nil
	}
	if err := w.stride.Commit(ctx); err != nil {
		return err
	}
	w.stride = nil
	return w.checkpoint(ctx, w.last)
}

func (w *writer) abandon() {
	if w.stride != nil {
		w.stride.Abandon()
	}
}
