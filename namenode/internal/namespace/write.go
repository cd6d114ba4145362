package namespace

import (
	"cmp"
	"context"
	"errors"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/ndbschema"
)

// standInAfter is how long a writer leaves it to the datanodes' owners to store
// their reports.
const standInAfter = 250 * time.Millisecond

// A Placer chooses the pipeline of a new block. It runs inside an operation, so
// it has no effects and does not wait.
type Placer func(replication, blockSize int64) ([]blocks.Target, error)

// A NewBlock is a block to write, with its replicas in pipeline order.
type NewBlock struct {
	*blocks.Block
	Offset int64
}

// AddBlock commits previous, the file's last block, and adds another. A repeat of
// the call returns the same block.
func (ns *Namespace) AddBlock(ctx context.Context, w Writer, previous *blocks.Ref, place Placer) (NewBlock, error) {
	id, err := ns.BlockIDs.Take(ctx, 1)
	if err != nil {
		return NewBlock{}, err
	}
	var added NewBlock
	err = ns.awaitReports(ctx, w, func(now time.Time) (awaited []*blocks.Block, err error) {
		err = ns.updateTail(ctx, w, func(file *ndbschema.Inode, tail *blocks.Tail) error {
			awaited = tail.Incomplete()
			err := ns.addBlock(w, file, tail, previous, func() error {
				if err := ns.Room(); err != nil {
					return err
				}
				targets, err := place(file.Replication, file.BlockSize)
				if err == nil {
					tail.Add(id, targets, now)
				}
				return err
			})
			added = NewBlock{tail.Last, file.Size}
			return err
		})
		return awaited, err
	})
	return added, err
}

// addBlock calls add, unless the request is a repeat or must be refused.
func (ns *Namespace) addBlock(w Writer, file *ndbschema.Inode, tail *blocks.Tail, previous *blocks.Ref, add func() error) error {
	switch {
	case previous.Names(tail.Last):
	case previous.Names(tail.Penultimate) && tail.Last != nil && !tail.Last.Committed && tail.Last.Length == 0:
		return nil
	default:
		return fault.Failed.Errorf("Cannot allocate block in %s: the previous block given is not the last block of the file", w)
	}
	if file.BlockCount >= ns.Limits.BlocksPerFile {
		return fault.Failed.Errorf("File has reached the limit on maximum number of blocks (dfs.namenode.fs-limits.max-blocks-per-file): %d >= %d",
			file.BlockCount, ns.Limits.BlocksPerFile)
	}
	if !tail.MayGrow() {
		return fault.NotReplicatedYet.Errorf("Not replicated yet: %s", w.Path)
	}
	if previous != nil {
		if err := tail.Commit(previous.Length); err != nil {
			return err
		}
	}
	return add()
}

// AbandonBlock takes back the block that AddBlock returned, if the file still
// ends with it.
func (ns *Namespace) AbandonBlock(ctx context.Context, w Writer, blockID int64) error {
	now := ns.Now()
	err := ns.updateTail(ctx, w, func(_ *ndbschema.Inode, tail *blocks.Tail) error {
		if tail.Last != nil && tail.Last.ID == blockID && !tail.Last.Committed {
			tail.Drop(now)
		}
		return nil
	})
	if err == nil {
		ns.Condemned.Ring()
	}
	return err
}

// Flush records how much of its last block the writer has flushed.
func (ns *Namespace) Flush(ctx context.Context, w Writer, lastBlockLength int64) error {
	return ns.updateTail(ctx, w, func(_ *ndbschema.Inode, tail *blocks.Tail) error {
		tail.Extend(lastBlockLength)
		return nil
	})
}

// IssueStamp returns a new generation stamp for a block that holder is writing.
// The block keeps its own.
func (ns *Namespace) IssueStamp(ctx context.Context, holder string, blockID int64) (int64, error) {
	now := ns.Now()
	notOpen := fault.Failed.Errorf("block %d does not exist or is not under construction", blockID)
	var stamp int64
	err := ns.update(ctx, func(tx *dal.Tx) error {
		ref, err := ndbschema.BlockRefs.Get(tx, blockID)
		if ref == nil {
			return cmp.Or(err, notOpen)
		}
		return withTail(tx, Writer{FileID: ref.Key.Inode, Holder: holder}, func(_ *ndbschema.Inode, tail *blocks.Tail) error {
			if tail.Last == nil || tail.Last.ID != blockID || tail.Last.Committed {
				return notOpen
			}
			stamp = tail.IssueStamp(now)
			return nil
		})
	})
	return stamp, err
}

// Complete commits last, the file's last block, and closes the file. It answers
// false if no datanode has yet reported a block, and the writer should ask again.
func (ns *Namespace) Complete(ctx context.Context, w Writer, last *blocks.Ref) (bool, error) {
	err := ns.awaitReports(ctx, w, func(now time.Time) (awaited []*blocks.Block, err error) {
		err = ns.update(ctx, func(tx *dal.Tx) (err error) {
			awaited, err = complete(tx, w, last, now)
			return err
		})
		if err == nil && len(awaited) > 0 {
			err = fault.NotReplicatedYet
		}
		return awaited, err
	})
	if errors.Is(err, fault.NotReplicatedYet) {
		return false, nil
	}
	return err == nil, err
}

// complete closes the file, or else returns the blocks that keep it open.
func complete(tx *dal.Tx, w Writer, last *blocks.Ref, now time.Time) (awaited []*blocks.Block, err error) {
	c, err := w.find(tx)
	if err != nil {
		return nil, err
	}
	file := c.target()
	tail, err := blocks.LoadTail(tx, file)
	if err != nil {
		return nil, err
	}
	if !file.Open && !file.IsDir() && last.Names(tail.Last) {
		return nil, nil // The call is a repeat.
	}
	if err := w.checkLease(tx, file); err != nil {
		return nil, err
	}
	before := *file
	if last != nil {
		if !last.Names(tail.Last) {
			return nil, fault.Failed.Errorf("Cannot close %s: block %d with stamp %d is not its last block", w, last.ID, last.Stamp)
		}
		if err := tail.Commit(last.Length); err != nil {
			return nil, err
		}
	}
	if awaited = tail.Incomplete(); len(awaited) == 0 {
		err = closeFile(c, now)
	} else if *file != before {
		err = c.saveRegardless()
	}
	return awaited, err
}

func closeFile(c *chain, now time.Time) error {
	file := c.target()
	leases.Release(c.tx, file)
	file.ModTime = now.UnixMilli()
	return c.saveRegardless()
}

func (ns *Namespace) updateTail(ctx context.Context, w Writer, change func(*ndbschema.Inode, *blocks.Tail) error) error {
	return ns.update(ctx, func(tx *dal.Tx) error { return withTail(tx, w, change) })
}

// withTail lets the holder of a file's lease change its end.
func withTail(tx *dal.Tx, w Writer, change func(*ndbschema.Inode, *blocks.Tail) error) error {
	c, err := w.find(tx)
	if err != nil {
		return err
	}
	file := c.target()
	if err := w.checkLease(tx, file); err != nil {
		return err
	}
	tail, err := blocks.LoadTail(tx, file)
	if err != nil {
		return err
	}
	before := *file
	if err := change(file, tail); err != nil {
		return err
	}
	switch {
	case file.BlockCount > before.BlockCount:
		return c.save()
	case *file != before:
		return c.saveRegardless()
	}
	return nil
}

// awaitReports repeats attempt, for a while, as long as it fails with
// [fault.NotReplicatedYet]. Java's client would sleep 400 ms before it asked
// again, and others do not ask again at all.
func (ns *Namespace) awaitReports(ctx context.Context, w Writer, attempt func(now time.Time) (awaited []*blocks.Block, err error)) error {
	arrived, stop := ns.Arrivals.Watch(w.FileID)
	defer stop()
	var wait poll
	for {
		awaited, err := attempt(ns.Now())
		if !errors.Is(err, fault.NotReplicatedYet) {
			return err
		}
		// A writer that is told to ask again must get further when it does.
		if wait.elapsed() >= min(standInAfter, ns.ReportWait) {
			for _, block := range awaited {
				if err := ns.StandIn(ctx, &block.Block); err != nil {
					return err
				}
			}
		}
		if wait.elapsed() >= ns.ReportWait {
			return err
		}
		if err := ns.pause(ctx, &wait, arrived); err != nil {
			return err
		}
	}
}
