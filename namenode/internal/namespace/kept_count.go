package namespace

import (
	"context"
	"errors"
	"slices"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/quota"
	"herdfs/ndbschema"
)

// countsAtOnce is how many kept trees are walked together.
const countsAtOnce = 64

// WalkKept shows visit every inode of a kept tree, a page at a time. If the tree is restored or
// reclaimed meanwhile, that is only some of them.
func (ns *Namespace) WalkKept(ctx context.Context, key ndbschema.KeptKey, visit func([]ndbschema.Inode) error) error {
	step := ns.lockedStepper(ctx)
	var top *ndbschema.Inode
	err := step(1, func(tx *dal.Tx) (err error) {
		top, err = ndbschema.Inodes.Get(tx, key.Place())
		return err
	})
	if err != nil || top == nil {
		return err
	}
	if err := visit([]ndbschema.Inode{*top}); err != nil {
		return err
	}
	return walk(nil, top, step, func(_ *walkedDir, entries []ndbschema.Inode) error { return visit(entries) })
}

// CountKept does what a delete has no time for. It takes the open files of some kept trees from
// their writers, who can no longer close them, and adds the trees to the total. A repeat is harmless.
func (ns *Namespace) CountKept(ctx context.Context, keys []ndbschema.KeptKey) error {
	extents := make([]ndbschema.Extent, len(keys))
	var walks panics.Group
	walks.SetLimit(countsAtOnce)
	for i, key := range keys {
		walks.Go(func() (err error) {
			extents[i], err = ns.measure(ctx, key)
			return err
		})
	}
	failure := walks.Wait() // A tree that cannot be walked holds up no other.
	if !slices.ContainsFunc(extents, func(e ndbschema.Extent) bool { return e.Names > 0 }) {
		return failure
	}
	return errors.Join(failure, ns.Runner.Update(ctx, func(tx *dal.Tx) error {
		rows, err := ndbschema.KeptTrees.GetAll(tx, keys)
		if err != nil {
			return err
		}
		return changeTotal(tx, func(total *ndbschema.KeptTotal) {
			for i, kept := range rows {
				if kept != nil && !kept.Counted() && extents[i].Names > 0 {
					count(tx, total, kept, extents[i])
				}
			}
		})
	}))
}

func count(tx *dal.Tx, total *ndbschema.KeptTotal, kept *ndbschema.Kept, extent ndbschema.Extent) {
	ndbschema.KeptChecks.Delete(tx, kept.Check())
	kept.Extent = extent
	ndbschema.KeptTrees.Put(tx, kept)
	ndbschema.KeptChecks.Insert(tx, new(kept.Check()))
	total.Entries++
	total.Extent = total.Plus(extent)
}

// measure returns the extent of a kept tree, and disowns the open files that it meets.
func (ns *Namespace) measure(ctx context.Context, key ndbschema.KeptKey) (extent ndbschema.Extent, _ error) {
	err := ns.WalkKept(ctx, key, func(inodes []ndbschema.Inode) error {
		for i := range inodes {
			inode := &inodes[i]
			extent = extent.Plus(ndbschema.Extent{Names: 1, Bytes: inode.Size, Space: quota.Written(inode).Space})
			if inode.Open {
				if err := ns.disown(ctx, inode.ID); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return ndbschema.Extent{}, err
	}
	return extent, nil
}

// disown takes the lease on a file that is open and kept. Left to its client, which may go on
// renewing it, the last block would be neither repaired nor decommissioned.
func (ns *Namespace) disown(ctx context.Context, file int64) error {
	now := ns.Now()
	var tail *blocks.Tail
	err := ns.update(ctx, func(tx *dal.Tx) error {
		c, err := keptByID(tx, file)
		if tail = nil; err != nil || c == nil || !c.target().Open {
			return err
		}
		tail, err = ns.takeLease(c, leases.Namenode, now)
		return err
	})
	if err == nil {
		ns.announce(tail)
	}
	return err
}
