package namespace

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// With a retention, a delete moves the top of its tree to a place that no path leads to, and
// changes nothing below. So the tree's blocks are looked after like any others, and restoring
// it is a rename. One transaction either restores it or queues it for reclaiming, and both
// delete its row in kept: whichever comes second finds none.

// A removal is why the target of a chain goes.
type removal bool

const (
	deleted     removal = false
	overwritten removal = true
)

// remove takes the target of c from its directory, and reports whether that has left work
// for [Namespace.Reclaim]. Quotas are the caller's to refund.
func (ns *Namespace) remove(c *chain, why removal, now time.Time) (reclaim bool, err error) {
	if ns.Features.Retention == 0 {
		return destroy(c.tx, c.target(), now)
	}
	top := *c.target()
	if err := unlink(c.tx, now, &top); err != nil {
		return false, err
	}
	kept := &ndbschema.Kept{
		KeptKey:   ndbschema.KeptKey{DeletedAt: now.UnixMilli(), Inode: top.ID},
		ExpiresAt: now.Add(ns.Features.Retention).UnixMilli(),
		Type:      top.Type, Overwritten: bool(why), Policy: c.inheritedPolicy(),
	}
	kept.Path, kept.PathCut = shorten(c.path.String(), ndbschema.MaxKeptPath)
	kept.User, _ = shorten(c.user.Name, ndbschema.MaxText)
	if top.IsDir() {
		kept.Receipt = c.tx.Receipt()
	}
	top.InodeKey = kept.Place()
	top.Version++
	ndbschema.Inodes.Insert(c.tx, &top)
	ndbschema.InodeRefs.Put(c.tx, &ndbschema.InodeRef{ID: top.ID, Key: top.InodeKey})
	ndbschema.KeptTrees.Insert(c.tx, kept)
	ndbschema.KeptChecks.Insert(c.tx, new(kept.Check()))
	return false, nil
}

// shorten cuts text to fit a column, since no delete may fail for being kept.
func shorten(text string, most int) (_ string, cut bool) {
	if len(text) <= most {
		return text, false
	}
	return strings.ToValidUTF8(text[:most], ""), true
}

// unkeep takes a tree from its place, and off total.
func unkeep(tx *dal.Tx, total *ndbschema.KeptTotal, kept *ndbschema.Kept) {
	ndbschema.Inodes.Delete(tx, kept.Place())
	ndbschema.KeptTrees.Delete(tx, kept.KeptKey)
	ndbschema.KeptChecks.Delete(tx, kept.Check())
	if kept.Counted() {
		total.Entries--
		total.Extent = total.Minus(kept.Extent)
	}
}

// changeTotal stores whatever change does to the total of what is kept.
func changeTotal(tx *dal.Tx, change func(*ndbschema.KeptTotal)) error {
	total, err := ndbschema.KeptTotalsIn(tx)
	if err != nil {
		return err
	}
	write := ndbschema.KeptTotals.Put
	if total.Key != ndbschema.Only {
		total.Key, write = ndbschema.Only, ndbschema.KeptTotals.Insert
	}
	change(&total)
	write(tx, &total)
	return nil
}

// keptAt returns the row of the kept tree whose top is at a place.
func keptAt(tx *dal.Tx, place ndbschema.InodeKey) (*ndbschema.Kept, error) {
	kept, err := ndbschema.KeptTrees.Get(tx, place.KeptKey())
	if err == nil && kept == nil {
		err = fmt.Errorf("%w: inode %d has no row in kept", dal.ErrCorrupt, place.KeptKey().Inode)
	}
	return kept, err
}

// byIDEvenIfKept is [byID] for the work that goes on in a kept tree too.
func byIDEvenIfKept(tx *dal.Tx, id int64) (*chain, error) {
	if c, err := byID(tx, id); c != nil || err != nil {
		return c, err
	}
	c, err := keptByID(tx, id)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// keptByID returns the chain to an inode from the top of the kept tree that it is in, or nil if
// it is in none. That top stands for the root, so only the quotas within the tree are charged.
func keptByID(tx *dal.Tx, id int64) (*chain, error) {
	var top *ndbschema.Inode
	var p path
	_, err := climb(tx, id, func(inode *ndbschema.Inode) {
		if top = inode; !inode.IsKept() {
			p = append(p, inode.Name.String())
		}
	})
	if err != nil || top == nil || !top.IsKept() {
		return nil, err
	}
	kept, err := keptAt(tx, top.InodeKey)
	if err != nil {
		return nil, err
	}
	if err := checkNotSafeMode(tx, kept.Path); err != nil {
		return nil, err
	}
	slices.Reverse(p)
	// Nothing is known of its old directory's wishes, and the store has better uses for its room.
	c := &chain{tx: tx, user: unchecked, path: p, depth: -1, kept: true, optedOut: true}
	if kept.Policy != storagepolicy.Unset {
		c.marks = []mark{{depth: -1, policy: kept.Policy}}
	}
	if err := c.enter(top); err != nil {
		return c, err
	}
	if err := c.descend(); err != nil {
		return c, err
	}
	if inode := c.target(); inode == nil || inode.ID != id {
		return nil, fmt.Errorf("%w: inode %d is not at %s in the kept tree %d", dal.ErrCorrupt, id, p, top.ID)
	}
	return c, nil
}

// checkNotSafeMode refuses a change in safe mode, and never a read.
func checkNotSafeMode(tx *dal.Tx, src string) error {
	if tx.ReadOnly() {
		return nil
	}
	on, err := SafeMode(tx)
	if on {
		return safeModeRefusal(src)
	}
	return err
}
