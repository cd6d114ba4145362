package namespace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sort"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/ndbschema"
)

// A Listing is a page of a directory's entries, in HDFS's order.
type Listing struct {
	Entries []Status
	// Remaining is 0 on the last page. It is exact on the first, and an upper
	// bound on the others.
	Remaining int64
	// OfFile means that the path is a file, and is itself the one entry.
	OfFile bool
}

// List returns the entries of src whose names follow after, or nil if there is
// nothing at src. A page is of one moment.
func (ns *Namespace) List(ctx context.Context, user *access.User, src, after string, withBlocks bool) (*Listing, error) {
	// No name is longer than the limit, so what lies past it cannot change the order.
	start := ndbschema.NameOf(after[:min(len(after), ndbschema.MaxName)])
	return viewPath(ctx, ns, user, src, func(tx *dal.Tx, c *chain) (*Listing, error) {
		target := c.target()
		if c.path.isReservedTop() {
			return ns.reservedListing(), nil
		}
		if c.path.isSnapshotDir() {
			return listSnapshots(c)
		}
		if target == nil {
			return nil, nil
		}
		listing := &Listing{Entries: []Status{{Inode: target}}, OfFile: true}
		if target.IsDir() {
			err := c.checkTarget(access.Read | access.Execute)
			if err == nil {
				listing, err = ns.listPage(tx, target.ID, start, withBlocks)
			}
			if err != nil {
				return nil, err
			}
		}
		for i := range listing.Entries {
			entry := &listing.Entries[i]
			entry.Policy = cmp.Or(entry.Inode.Policy, c.policy())
		}
		return listing, describe(tx, listing.Entries, withBlocks)
	})
}

func (ns *Namespace) listPage(tx *dal.Tx, dirID int64, after ndbschema.Name, withBlocks bool) (*Listing, error) {
	// An old guard and old entries agree with each other, yet may lack a file whose
	// old name is already gone.
	guard, err := ndbschema.Directories.GetLatest(tx, dirID)
	if guard == nil || err != nil {
		return nil, cmp.Or(err, noGuard(dirID))
	}
	limit := ns.Limits.ListingPage
	entries, err := entriesAfter(tx, guard, after, limit+1)
	if err != nil {
		return nil, err
	}
	listing := &Listing{Entries: make([]Status, 0, min(limit, len(entries)))}
	// As in Apache, a page with locations also ends after limit replicas.
	for i, budget := 0, int64(limit); i < min(limit, len(entries)) && budget > 0; i++ {
		listing.Entries = append(listing.Entries, Status{Inode: &entries[i]})
		if withBlocks {
			budget -= entries[i].BlockCount * entries[i].Replication
		}
	}
	if len(listing.Entries) < len(entries) {
		listing.Remaining = guard.Entries - int64(len(listing.Entries))
	}
	return listing, nil
}

// entriesAfter returns up to limit entries of a directory.
//
// A scan without locks may miss both names of a rename. A small directory is
// therefore read whole and checked against its guard, and a page of a large one
// is read under locks.
func entriesAfter(tx *dal.Tx, guard *ndbschema.Directory, after ndbschema.Name, limit int) ([]ndbschema.Inode, error) {
	page := dal.Page[ndbschema.InodeKey]{Partition: guard.ID, Limit: limit}
	if guard.Entries >= int64(limit) {
		if err := tx.RequireLocks(); err != nil {
			return nil, err
		}
		page.After = &ndbschema.InodeKey{Parent: guard.ID, Name: after}
		return ndbschema.Inodes.Scan(tx, page)
	}

	page.Checked = true
	entries, err := wholeDirectory(tx, guard, page)
	if errors.Is(err, dal.ErrCorrupt) && tx.HoldsLocks() {
		// The guard's last writer let go of it before its entries showed.
		page.Checked = false
		entries, err = wholeDirectory(tx, guard, page)
	}
	if err != nil {
		return nil, err
	}
	return entries[sort.Search(len(entries), func(i int) bool { return entries[i].Name > after }):], nil
}

func wholeDirectory(tx *dal.Tx, guard *ndbschema.Directory, page dal.Page[ndbschema.InodeKey]) ([]ndbschema.Inode, error) {
	entries, err := ndbschema.Inodes.Scan(tx, page)
	if err != nil {
		return nil, err
	}
	var digest int64
	for i := range entries {
		digest ^= entries[i].Digest()
	}
	if digest != guard.Digest {
		return nil, fmt.Errorf("%w: the entries of directory %d do not match its digest", dal.ErrCorrupt, guard.ID)
	}
	return entries, nil
}
