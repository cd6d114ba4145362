package namespace

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/quota"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// A KeptRef is a kept tree as an operator names it. The path is for the audit log, so it must be true.
type KeptRef struct {
	ndbschema.KeptKey
	Path string
}

func (ref KeptRef) load(tx *dal.Tx) (*ndbschema.Kept, error) {
	kept, err := ndbschema.KeptTrees.Get(tx, ref.KeptKey)
	if err == nil && (kept == nil || kept.Path != ref.Path) {
		err = fault.NotFound.Errorf("%s (id %d) is not kept: it has been restored or purged, has expired, or has given way", ref.Path, ref.Inode)
	}
	return kept, err
}

// Restore puts a kept tree at dst, or if that is empty where it was. That must be free, in a
// directory that exists and whose quotas have room. It works in a full store, where the tree
// would not be kept for long.
func (ns *Namespace) Restore(ctx context.Context, user *access.User, ref KeptRef, dst string) error {
	if !user.Super {
		return user.SuperuserDenial()
	}
	p, err := parseNewPath(cmp.Or(dst, ref.Path))
	if err != nil {
		return err
	}
	if err := ns.countIfNeeded(ctx, ref.KeptKey); err != nil {
		return err
	}
	now, s := ns.Now(), survey{ns: ns}
	_, err = s.run(ctx, now, func(tx *dal.Tx) (none retries.Answer, _ error) {
		kept, err := ref.load(tx)
		switch {
		case err != nil:
			return none, err
		case kept.PathCut && dst == "":
			return none, fault.InvalidPath.Errorf("The path of id %d was too long to record: name another", ref.Inode)
		}
		to, err := resolveNewLink(tx, user, p)
		if err != nil {
			return none, err
		}
		if err := to.checkVacant(); err != nil {
			return none, err
		}
		if err := s.restore(kept, to, now); err != nil {
			return none, err
		}
		witnessOf(ctx).see(to.target())
		return none, nil
	})
	return err
}

// countIfNeeded sees to it that no writer from before the delete has a file of a tree that is restored.
func (ns *Namespace) countIfNeeded(ctx context.Context, key ndbschema.KeptKey) error {
	kept, err := dal.View(ctx, ns.Runner, func(tx *dal.Tx) (*ndbschema.Kept, error) { return ndbschema.KeptTrees.Get(tx, key) })
	if kept == nil || kept.Counted() {
		return err
	}
	return ns.CountKept(ctx, []ndbschema.KeptKey{key})
}

func (c *chain) checkVacant() error {
	switch {
	case c.target() != nil:
		return fault.Exists.Errorf("%s already exists", c.path)
	case c.parent() == nil:
		return noParent(c)
	}
	return checkName(c.path)
}

func (s *survey) restore(kept *ndbschema.Kept, to *chain, now time.Time) error {
	tx := to.tx
	from, err := allowFrozenTop(keptByID(tx, kept.Inode))
	if err != nil || from == nil {
		return cmp.Or(err, notAtPlace(kept))
	}
	top := from.target()
	if err := cmp.Or(tx.RequireShown(), s.ns.checkLimits(tx, to.parent(), to.path, top)); err != nil {
		return err
	}
	below, err := s.examine(from, inquiry{usage: anyQuota(to.marksInside())})
	if err != nil {
		return err
	}
	if err := changeTotal(tx, func(total *ndbschema.KeptTotal) { unkeep(tx, total, kept) }); err != nil {
		return err
	}
	if err := link(tx, to.parent(), to.path, top, now); err != nil {
		return err
	}
	ndbschema.InodeRefs.Put(tx, &ndbschema.InodeRef{ID: top.ID, Key: top.InodeKey})
	to.push(top)
	return to.charge(quota.Subtree(top, below))
}

// Purge has a kept tree reclaimed now.
func (ns *Namespace) Purge(ctx context.Context, user *access.User, ref KeptRef) error {
	if !user.Super {
		return user.SuperuserDenial()
	}
	_, err := ns.once(ctx, ns.Now(), func(tx *dal.Tx) (none retries.Answer, _ error) {
		kept, err := ref.load(tx)
		if err != nil {
			return none, err
		}
		return none, release(tx, []*ndbschema.Kept{kept})
	})
	if err == nil {
		ns.Deleted.Ring()
	}
	return err
}

// Expire has those of some trees reclaimed that are still kept.
func (ns *Namespace) Expire(ctx context.Context, keys []ndbschema.KeptKey) error {
	_, err := ns.releaseAll(ctx, keys, func(*dal.Tx, int) error { return nil })
	return err
}

// GiveUp is [Namespace.Expire] for trees whose room is needed before their time. It returns those
// that were still kept.
func (ns *Namespace) GiveUp(ctx context.Context, keys []ndbschema.KeptKey) ([]*ndbschema.Kept, error) {
	now := ns.Now()
	return ns.releaseAll(ctx, keys, func(tx *dal.Tx, released int) error {
		return changeTotal(tx, func(total *ndbschema.KeptTotal) {
			total.GivenUp, total.GivenUpAt = total.GivenUp+int64(released), now.UnixMilli()
		})
	})
}

func (ns *Namespace) releaseAll(ctx context.Context, keys []ndbschema.KeptKey, record func(tx *dal.Tx, released int) error) ([]*ndbschema.Kept, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	released, err := dal.Update(ctx, ns.Runner, func(tx *dal.Tx) ([]*ndbschema.Kept, error) {
		rows, err := ndbschema.KeptTrees.GetAll(tx, keys)
		if rows = slices.DeleteFunc(rows, func(kept *ndbschema.Kept) bool { return kept == nil }); len(rows) == 0 {
			return nil, err
		}
		if err := release(tx, rows); err != nil {
			return nil, err
		}
		return rows, record(tx, len(rows))
	})
	if len(released) > 0 {
		ns.Deleted.Ring()
	}
	return released, err
}

// release leaves some kept trees to [Namespace.Reclaim], as a delete with no retention would have.
func release(tx *dal.Tx, trees []*ndbschema.Kept) error {
	if err := checkNotSafeMode(tx, trees[0].Path); err != nil {
		return err
	}
	places := make([]ndbschema.InodeKey, len(trees))
	for i, kept := range trees {
		places[i] = kept.Place()
	}
	tops, err := ndbschema.Inodes.GetAll(tx, places)
	if err != nil {
		return err
	}
	return changeTotal(tx, func(total *ndbschema.KeptTotal) {
		for i, kept := range trees {
			if unkeep(tx, total, kept); tops[i] != nil { // or else the row is damaged, and all that there is to free
				discard(tx, tops[i], tops[i].IsDir(), kept.Receipt)
			}
		}
	})
}

func notAtPlace(kept *ndbschema.Kept) error {
	return fmt.Errorf("%w: the kept tree %d is not in inodes", dal.ErrCorrupt, kept.Inode)
}
