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
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// standInAfter is how long a writer leaves it to the datanodes' owners to store
// their reports.
const standInAfter = 250 * time.Millisecond

// A Placer chooses where replicas go. It runs inside an operation, so it has no effects
// and does not wait.
type Placer func(Needs) ([]blocks.Target, error)

// Needs are what a file asks of a [Placer].
type Needs struct {
	Replication, BlockSize int64
	Policy                 *storagepolicy.Policy
	// Barred are datanodes that must not be chosen.
	Barred []int64
}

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
		err = ns.updateTail(ctx, w, func(c *chain, tail *blocks.Tail) error {
			file := c.target()
			awaited = tail.Incomplete()
			err := ns.addBlock(w, file, tail, previous, func() error {
				if err := ns.Room(); err != nil {
					return err
				}
				targets, err := place(Needs{Replication: file.Replication, BlockSize: file.BlockSize, Policy: ns.policyOf(c)})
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
	// The writer will give up, and what it has written should count.
	if previous != nil && (errors.Is(err, fault.SpaceQuota) || errors.Is(err, fault.TypeQuota)) {
		err = cmp.Or(ns.commit(ctx, w, previous), err)
	}
	return added, err
}

// commit fixes the length of a block, if the file ends with it.
func (ns *Namespace) commit(ctx context.Context, w Writer, block *blocks.Ref) error {
	return ns.updateTail(ctx, w, func(_ *chain, tail *blocks.Tail) error {
		if !block.Names(tail.Last) {
			return nil
		}
		return tail.Commit(block.Length)
	})
}

// addBlock calls add, unless the request is a repeat or must be refused.
func (ns *Namespace) addBlock(w Writer, file *ndbschema.Inode, tail *blocks.Tail, previous *blocks.Ref, add func() error) error {
	switch {
	case tail.EndsAt(previous):
	case tail.Follows(previous):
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
	return ns.updateTail(ctx, w, func(_ *chain, tail *blocks.Tail) error {
		if tail.Last != nil && tail.Last.ID == blockID && !tail.Last.Committed {
			tail.Drop(now)
		}
		return nil
	})
}

// Flush records how much of its last block the writer has flushed.
func (ns *Namespace) Flush(ctx context.Context, w Writer, lastBlockLength int64) error {
	return ns.updateTail(ctx, w, func(_ *chain, tail *blocks.Tail) error { return tail.Flush(lastBlockLength) })
}

// Complete commits last, the file's last block, and closes the file. It answers
// false if no datanode has yet reported a block, and the writer should ask again.
func (ns *Namespace) Complete(ctx context.Context, w Writer, last *blocks.Ref) (bool, error) {
	err := ns.awaitReports(ctx, w, func(now time.Time) (awaited []*blocks.Block, err error) {
		var tail *blocks.Tail
		err = ns.update(ctx, func(tx *dal.Tx) (err error) {
			tail, awaited, err = ns.complete(tx, w, last, now)
			return err
		})
		ns.announce(tail)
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
func (ns *Namespace) complete(tx *dal.Tx, w Writer, last *blocks.Ref, now time.Time) (_ *blocks.Tail, awaited []*blocks.Block, _ error) {
	c, err := w.find(tx)
	if err != nil {
		return nil, nil, err
	}
	file := c.target()
	tail, err := blocks.LoadTail(tx, file)
	if err != nil {
		return nil, nil, err
	}
	if !file.Open && !file.IsDir() && tail.EndsAt(last) {
		return nil, nil, nil // The call is a repeat.
	}
	if err := w.checkWriting(c, tail); err != nil {
		return nil, nil, err
	}
	before := *file
	if last != nil {
		if !last.Names(tail.Last) {
			return nil, nil, fault.Failed.Errorf("Cannot close %s: block %d with stamp %d is not its last block", w, last.ID, last.Stamp)
		}
		if err := tail.Commit(last.Length); err != nil {
			return nil, nil, err
		}
	}
	if awaited = tail.Incomplete(); len(awaited) == 0 {
		err = ns.closeFile(c, tail, now)
	} else if *file != before {
		err = c.saveRegardless()
	}
	return tail, awaited, err
}

func (ns *Namespace) closeFile(c *chain, tail *blocks.Tail, now time.Time) error {
	file := c.target()
	tail.Close(now)
	leases.Release(c.tx, file)
	file.ModTime = now.UnixMilli()
	if tail.Moving = ns.isSmall(file) && c.letsStore(file); tail.Moving {
		blocks.RequestMove(c.tx, tail.Last.ID, now)
	}
	return c.saveRegardless()
}

// updateTail lets the holder of a file's lease change its end.
func (ns *Namespace) updateTail(ctx context.Context, w Writer, change func(*chain, *blocks.Tail) error) error {
	var tail *blocks.Tail
	err := ns.update(ctx, func(tx *dal.Tx) (err error) {
		var c *chain
		if c, tail, err = w.tail(tx); err != nil {
			return err
		}
		return c.saving(func() error { return change(c, tail) })
	})
	if err == nil {
		ns.announce(tail)
	}
	return err
}

// saving stores whatever a change to its end does to the target. Quotas may refuse only
// a new block.
func (c *chain) saving(change func() error) error {
	file := c.target()
	before := *file
	switch err := change(); {
	case err != nil:
		return err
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
