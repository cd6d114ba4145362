package namespace

import (
	"context"
	"errors"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/ndbschema"
)

// reportPoll is how often a waiting writer looks for a report that another
// namenode stored.
const reportPoll = 200 * time.Millisecond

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
	err = ns.awaitReports(ctx, w, func(now time.Time) error {
		return ns.updateTail(ctx, w, func(file *ndbschema.Inode, tail *blocks.Tail) error {
			err := ns.addBlock(w, file, tail, previous, func() error {
				targets, err := place(file.Replication, file.BlockSize)
				if err == nil {
					tail.Add(id, targets, now)
				}
				return err
			})
			added = NewBlock{tail.Last, file.Size}
			return err
		})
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
	return dal.Update(ctx, ns.Runner, func(tx *dal.Tx) (stamp int64, err error) {
		ref, err := ndbschema.BlockRefs.Get(tx, blockID)
		if err != nil {
			return 0, err
		}
		if ref == nil {
			return 0, notOpen
		}
		err = withTail(tx, Writer{FileID: ref.Key.Inode, Holder: holder}, func(_ *ndbschema.Inode, tail *blocks.Tail) error {
			if tail.Last == nil || tail.Last.ID != blockID || tail.Last.Committed {
				return notOpen
			}
			stamp = tail.IssueStamp(now)
			return nil
		})
		return stamp, err
	})
}

// Complete commits last, the file's last block, and closes the file. It answers
// false if no datanode has yet reported a block, and the writer should ask again.
func (ns *Namespace) Complete(ctx context.Context, w Writer, last *blocks.Ref) (bool, error) {
	err := ns.awaitReports(ctx, w, func(now time.Time) error {
		closed, err := dal.Update(ctx, ns.Runner, func(tx *dal.Tx) (bool, error) { return complete(tx, w, last, now) })
		if err == nil && !closed {
			return fault.NotReplicatedYet
		}
		return err
	})
	if errors.Is(err, fault.NotReplicatedYet) {
		return false, nil
	}
	return err == nil, err
}

func complete(tx *dal.Tx, w Writer, last *blocks.Ref, now time.Time) (closed bool, err error) {
	file, err := w.find(tx)
	if err != nil {
		return false, err
	}
	tail, err := blocks.LoadTail(tx, file)
	if err != nil {
		return false, err
	}
	if !file.Open && !file.IsDir() && last.Names(tail.Last) {
		return true, nil // The call is a repeat.
	}
	if err := w.checkLease(tx, file); err != nil {
		return false, err
	}
	size := file.Size
	if last != nil {
		if !last.Names(tail.Last) {
			return false, fault.Failed.Errorf("Cannot close %s: block %d with stamp %d is not its last block", w, last.ID, last.Stamp)
		}
		if err := tail.Commit(last.Length); err != nil {
			return false, err
		}
	}
	if tail.Complete() {
		closeFile(tx, file, now)
	} else if file.Size != size {
		save(tx, file)
	}
	return !file.Open, nil
}

func closeFile(tx *dal.Tx, file *ndbschema.Inode, now time.Time) {
	leases.Release(tx, file)
	file.ModTime = now.UnixMilli()
	save(tx, file)
}

func (ns *Namespace) updateTail(ctx context.Context, w Writer, change func(*ndbschema.Inode, *blocks.Tail) error) error {
	return ns.Runner.Update(ctx, func(tx *dal.Tx) error { return withTail(tx, w, change) })
}

// withTail lets the holder of a file's lease change its end.
func withTail(tx *dal.Tx, w Writer, change func(*ndbschema.Inode, *blocks.Tail) error) error {
	file, err := w.find(tx)
	if err != nil {
		return err
	}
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
	if *file != before {
		save(tx, file)
	}
	return nil
}

// awaitReports repeats attempt, for a while, as long as it fails with
// [fault.NotReplicatedYet]. Java's client would sleep 400 ms before it asked
// again, and others do not ask again at all.
func (ns *Namespace) awaitReports(ctx context.Context, w Writer, attempt func(now time.Time) error) error {
	arrived, stop := ns.Arrivals.Watch(w.FileID)
	defer stop()
	for start := time.Now(); ; {
		err := attempt(ns.Now())
		if !errors.Is(err, fault.NotReplicatedYet) || time.Since(start) >= ns.ReportWait {
			return err
		}
		select {
		case <-arrived:
		case <-time.After(reportPoll):
		case <-ctx.Done():
			return err
		}
	}
}
