package namespace

import (
	"context"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/ndbschema"
)

// OrderRecovery begins an attempt at a recovery, with a datanode as its primary. It returns
// nil if the recovery is no longer as it was seen, or the file cannot be changed just now.
func (ns *Namespace) OrderRecovery(ctx context.Context, seen ndbschema.Recovery, primary, epoch int64) (*blocks.Order, error) {
	now := ns.Now()
	order, err := dal.Update(ctx, ns.Runner, func(tx *dal.Tx) (*blocks.Order, error) {
		c, err := byIDEvenIfKept(tx, seen.Inode)
		if c == nil {
			return nil, err
		}
		tail, err := blocks.LoadTail(tx, c.target())
		if err != nil {
			return nil, err
		}
		if err := tail.CheckAllFound(); err != nil { // A backup may hold a recovery.
			return nil, err
		}
		if file := c.target(); !file.Open && !c.kept && tail.MayRegain(seen) {
			return regain(c, tail, seen, primary, epoch, now)
		}
		loaded, err := blocks.LoadAt(tx, []ndbschema.BlockKey{seen.BlockKey})
		if err != nil || loaded[0] == nil {
			return nil, err
		}
		return loaded[0].Attempt(tx, seen, primary, epoch, now)
	})
	return order, unlessReadOnly(err)
}

// regain opens a file as an append that the database has lost would have left it, and begins
// to recover it.
func regain(c *chain, tail *blocks.Tail, seen ndbschema.Recovery, primary, epoch int64, now time.Time) (*blocks.Order, error) {
	if recovery, err := tail.Recovery(); err != nil || *recovery != seen {
		return nil, err
	}
	leases.Grant(c.tx, c.target(), leases.Namenode, "", now)
	order, err := tail.Last.Attempt(c.tx, tail.Regain(now), primary, epoch, now)
	if err != nil {
		return nil, err
	}
	return order, c.saveRegardless()
}

// ConcludeRecovery takes the outcome of a recovery's latest attempt, and closes the file unless
// it was a realignment. A repeat is harmless.
func (ns *Namespace) ConcludeRecovery(ctx context.Context, outcome blocks.Outcome) error {
	now := ns.Now()
	var tail *blocks.Tail
	err := ns.update(ctx, func(tx *dal.Tx) error {
		c, err := byBlock(tx, outcome.ID)
		if c == nil {
			if err != nil || outcome.Empty {
				return err
			}
			return fault.Failed.Errorf("Block %d not found: its file has been deleted or truncated", outcome.ID)
		}
		loaded, err := blocks.LoadByID(tx, []int64{outcome.ID})
		if err != nil {
			return err
		}
		if b := loaded[0]; b != nil && b.Realigning() {
			return c.saving(func() error { return b.ConcludeRealignment(tx, c.target(), outcome) })
		}
		if tail, err = blocks.LoadTail(tx, c.target()); err != nil {
			return err
		}
		switch isLast := tail.Last != nil && tail.Last.ID == outcome.ID; {
		case !isLast, tail.Last.Committed, !tail.Recovering() && tail.Last.Stamp == outcome.Stamp:
			return nil // The recovery is over.
		case !tail.Recovering():
			return fault.Failed.Errorf("The recovery id %d does not match: block %d is not being recovered", outcome.Stamp, outcome.ID)
		}
		if err := tail.Conclude(outcome, now); err != nil {
			return err
		}
		if err := ns.Disown(tx, tail.Disowned); err != nil {
			return err
		}
		return ns.closeFile(c, tail, now)
	})
	if err == nil && tail != nil && tail.Unfound > 0 {
		ns.Log.WithField("block", outcome.ID).WithField("bytes", tail.Unfound).
			Warn("a recovery found less than the writer had flushed; the replicas that took no part are not deleted yet")
	}
	ns.announce(tail)
	return err
}

// byBlock returns the chain to the file that has a block, even if that is kept, or nil.
func byBlock(tx *dal.Tx, blockID int64) (*chain, error) {
	ref, err := ndbschema.BlockRefs.Get(tx, blockID)
	if ref == nil {
		return nil, err
	}
	return byIDEvenIfKept(tx, ref.Key.Inode)
}

// announce wakes the jobs that a change to a tail, if any, may have left work for.
func (ns *Namespace) announce(tail *blocks.Tail) {
	if tail != nil && tail.Condemned {
		ns.Condemned.Ring()
	}
	if tail != nil && tail.Recovering() {
		ns.Recovering.Ring()
	}
	if tail != nil && tail.Moving {
		ns.Moving.Ring()
	}
}
