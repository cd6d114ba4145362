package namespace

import (
	"context"
	"errors"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// scanCost is how many entries a transaction reads for the price of one more scan.
const scanCost = 16

var errLarge = errors.New("the subtree is too large for a transaction")

// A removal is a call that takes a subtree away, for which its user needs every
// right to each directory that has entries.
//
// A small subtree is checked in the call's own transaction. With a large one that
// transaction is given up, to be run again once the subtree is frozen and walked.
type removal struct {
	ns *Namespace
	// large is the chain to a large subtree that the latest run took on trust.
	large *chain
	// walked is the top of a frozen subtree, and denial what its walk found.
	walked *ndbschema.Inode
	denial error
}

// run runs op, which calls [removal.resolve] and [removal.check], once for its call.
func (r *removal) run(ctx context.Context, now time.Time, op operation) (answer retries.Answer, err error) {
	attempt := func() (err error) {
		answer, err = retries.Once(ctx, r.ns.Runner, now, func(tx *dal.Tx) (retries.Answer, error) {
			r.large = nil
			answer, err := op(tx)
			if err == nil && r.large != nil {
				err = errLarge
			}
			return answer, err
		})
		return err
	}
	// Waiting for another frozen directory comes after thawing this one, so two
	// removals never wait for each other.
	err = r.ns.awaitThaw(ctx, func() error {
		for {
			if err := attempt(); !errors.Is(err, errLarge) {
				return err
			}
			outcome := errLarge
			err := r.ns.whileFrozen(ctx, r.large.target(), func(top *ndbschema.Inode) error {
				if err := r.walk(ctx, top); err != nil {
					return err
				}
				outcome = attempt()
				return nil
			})
			if err != nil {
				return err
			}
			if !errors.Is(outcome, errLarge) {
				return outcome
			}
		}
	})
	return answer, err
}

// resolve lets the top of the subtree be frozen, by this call or another.
func (*removal) resolve(tx *dal.Tx, user *access.User, p path) (*chain, error) {
	c, err := resolve(tx, user, p)
	if errors.Is(err, errFrozen) && c.target() != nil {
		err = nil
	}
	return c, err
}

// check checks that the user of c may empty its target, and leaves that thawed.
func (r *removal) check(tx *dal.Tx, c *chain) (err error) {
	switch top := c.target(); {
	case top == nil || !top.IsDir():
		return nil
	case c.user.Super:
	case r.walked != nil && *r.walked == *top:
		err = r.denial
	default:
		err = r.checkInline(tx, c)
	}
	if c.target().Frozen {
		thaw(tx, c.target())
	}
	return err
}

func (r *removal) checkInline(tx *dal.Tx, c *chain) error {
	top := *c.target()
	guard, err := guardOf(tx, top.ID)
	if err != nil || guard.Entries == 0 {
		return err
	}
	// Whoever cannot get past the top must not be able to freeze it.
	if !c.user.May(access.All, &top) {
		return c.user.Denial(access.All, c.path.String(), &top)
	}
	budget := r.ns.Limits.InlineSubtree
	err = walk(c.path, &top, func(pages []dal.Page[ndbschema.InodeKey]) ([][]ndbschema.Inode, error) {
		if budget -= scanCost * len(pages); budget < 0 || guard.Entries > int64(r.ns.Limits.InlineSubtree) {
			return nil, errLarge
		}
		found, err := ndbschema.Inodes.ScanAll(tx, pages)
		for _, entries := range found {
			budget -= len(entries)
		}
		return found, err
	}, emptiable(c.user))
	if !errors.Is(err, errLarge) {
		return err
	}
	if len(c.path) > 0 { // The root is never removed.
		r.large = &chain{user: c.user, path: c.path, depth: c.depth, lowest: &top}
	}
	return nil
}

// walk checks the large subtree, now that its top is frozen.
func (r *removal) walk(ctx context.Context, top *ndbschema.Inode) error {
	err := walk(r.large.path, top, func(pages []dal.Page[ndbschema.InodeKey]) ([][]ndbschema.Inode, error) {
		if err := context.Cause(r.ns.Leaving); err != nil {
			return nil, err
		}
		return dal.View(ctx, r.ns.Runner, func(tx *dal.Tx) ([][]ndbschema.Inode, error) {
			// The last commit before the freeze may not all show yet.
			if err := tx.RequireLocks(); err != nil {
				return nil, err
			}
			return ndbschema.Inodes.ScanAll(tx, pages)
		})
	}, emptiable(r.large.user))
	if err != nil && !errors.Is(err, fault.Denied) {
		return err
	}
	r.walked, r.denial = top, err
	return nil
}

// emptiable returns a visitor that refuses unless user may remove what it is shown.
func emptiable(user *access.User) visitor {
	return func(dir *walkedDir, entries []ndbschema.Inode) error {
		if len(entries) > 0 && !user.May(access.All, dir.inode) {
			return user.Denial(access.All, dir.path.String(), dir.inode)
		}
		for i := range entries {
			if entry := &entries[i]; !user.MayUnlink(dir.inode, entry) {
				return user.UnlinkDenial(dir.path.String(), dir.inode, dir.path.child(entry.Name.String()).String(), entry)
			}
		}
		return nil
	}
}
