package namespace

import (
	"cmp"
	"context"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/retries"
)

// IssueStamp returns a new generation stamp for a block that holder is writing.
// The block keeps its own.
func (ns *Namespace) IssueStamp(ctx context.Context, holder string, blockID int64) (stamp int64, err error) {
	now := ns.Now()
	err = ns.update(ctx, func(tx *dal.Tx) error {
		return withOpenBlock(tx, holder, blockID, func(tail *blocks.Tail) error {
			stamp = tail.IssueStamp(now)
			return nil
		})
	})
	return stamp, err
}

// UpdatePipeline gives a block that holder is writing an issued stamp, a length and a new
// pipeline.
func (ns *Namespace) UpdatePipeline(ctx context.Context, holder string, block blocks.Ref, pipeline []blocks.Target) error {
	_, err := ns.changeEvenIfFull(ctx, ns.Now(), func(tx *dal.Tx) (none retries.Answer, _ error) {
		return none, withOpenBlock(tx, holder, block.ID, func(tail *blocks.Tail) error { return tail.Restamp(block, pipeline) })
	})
	return err
}

// withOpenBlock is [Namespace.updateTail] for a writer that names only the block.
func withOpenBlock(tx *dal.Tx, holder string, blockID int64, change func(*blocks.Tail) error) error {
	c, err := byBlock(tx, blockID)
	if c == nil || c.kept {
		return cmp.Or(err, notOpen(blockID))
	}
	tail, err := blocks.LoadTail(tx, c.target())
	if err != nil {
		return err
	}
	if !isOpen(tail, blockID) {
		return notOpen(blockID)
	}
	w := Writer{FileID: c.target().ID, Path: c.path.String(), Holder: holder}
	if err := w.checkLease(tx, c.target()); err != nil {
		return err
	}
	return c.saving(func() error { return change(tail) })
}

// isOpen reports whether a block is the one that a file's writer is filling.
func isOpen(tail *blocks.Tail, blockID int64) bool {
	return tail.Last != nil && tail.Last.ID == blockID && !tail.Last.Committed && !tail.Recovering()
}

func notOpen(blockID int64) error {
	return fault.Failed.Errorf("block %d does not exist or is not under construction", blockID)
}

// MoreTargets chooses up to count datanodes to join the pipeline of a block. Nothing is
// stored until the writer has copied the block there, and updates its pipeline.
func (ns *Namespace) MoreTargets(ctx context.Context, w Writer, blockID, count int64, place Placer) ([]blocks.Target, error) {
	return viewTail(ctx, ns, w, func(c *chain, tail *blocks.Tail) ([]blocks.Target, error) {
		if !isOpen(tail, blockID) { // or else any writer could have a token to copy any block
			return nil, notOpen(blockID)
		}
		needs := Needs{Replication: min(count, ns.Limits.MaxReplication), BlockSize: c.target().BlockSize, Policy: ns.policyOf(c)}
		targets, _, err := blocks.AvoidCondemned(c.tx, blockID, func(barred []int64) ([]blocks.Target, error) {
			needs.Barred = barred
			return place(needs)
		})
		return targets, err
	})
}

// viewTail runs a read for the holder of a file's lease.
func viewTail[T any](ctx context.Context, ns *Namespace, w Writer, op func(*chain, *blocks.Tail) (T, error)) (T, error) {
	return dal.View(ctx, ns.Runner, func(tx *dal.Tx) (none T, _ error) {
		c, tail, err := w.tail(tx)
		if err != nil {
			return none, err
		}
		return op(c, tail)
	})
}
