package tablecheck

import (
	"herdfs/dal"
	"herdfs/ndbschema"
)

func checkFoundations(l *look) {
	l.read(func(r *reading) {
		if root := get(r, ndbschema.Inodes, ndbschema.InodeKey{}); root == nil || root.ID != ndbschema.RootID {
			r.failf("there is no root")
		}
		schemeOf(r)
	})
}

// inodeByID returns the inode with an id, or nil if no directory holds it.
func inodeByID(r *reading, id int64) *ndbschema.Inode {
	ref := get(r, ndbschema.InodeRefs, id)
	if ref == nil {
		return nil
	}
	inode := get(r, ndbschema.Inodes, ref.Key)
	if inode == nil || inode.ID != id {
		return nil
	}
	r.note(inode.Version)
	return inode
}

// isDetached reports whether an inode that no directory holds is accounted for: it has been
// deleted, and what hangs from it is still to be reclaimed.
func isDetached(r *reading, id int64) bool { return get(r, ndbschema.Reclaims, id) != nil }

// isDirectory reports whether an inode may have entries.
func isDirectory(r *reading, id int64) bool {
	if inode := inodeByID(r, id); inode != nil {
		return inode.IsDir()
	}
	return isDetached(r, id)
}

func checkInode(l *look, key ndbschema.InodeKey) {
	var inode *ndbschema.Inode
	l.read(func(r *reading) {
		if inode = get(r, ndbschema.Inodes, key); inode != nil {
			r.note(inode.Version)
			checkPlace(r, inode)
			checkBelongings(r, inode)
		}
	})
	if inode != nil && sumOf(inode) != (blockSum{}) {
		checkBlockSum(l, key, inode.ID)
	}
}

// checkPlace checks that an inode has one name, by which it is found.
func checkPlace(r *reading, inode *ndbschema.Inode) {
	if ref := need(r, ndbschema.InodeRefs, inode.ID); ref != nil && ref.Key != inode.InodeKey {
		if other := inodeByID(r, inode.ID); other != nil {
			r.failf("inode %d has two names: %v and %v", inode.ID, other.InodeKey, inode.InodeKey)
		} else {
			expect(&r.findings, "inode_ids", inode.ID, ref.Key, inode.InodeKey)
		}
	}
	switch {
	case inode.InodeKey == ndbschema.InodeKey{}:
	case inode.IsKept():
		checkKeptPlace(r, inode)
	case !isDirectory(r, inode.Parent):
		r.failf("inode %d at %v is an orphan", inode.ID, inode.InodeKey)
	case inode.IsDir() && isOwnAncestor(r, inode):
		r.failf("inode %d at %v is in a loop", inode.ID, inode.InodeKey)
	}
}

func isOwnAncestor(r *reading, dir *ndbschema.Inode) bool {
	// The climb may enter a loop that dir is not part of.
	passed := map[int64]bool{ndbschema.RootID: true}
	for at := dir; at != nil && !passed[at.Parent]; at = inodeByID(r, at.Parent) {
		if passed[at.Parent] = true; at.Parent == dir.ID {
			return true
		}
	}
	return false
}

func checkInodeRef(r *reading, ref *ndbschema.InodeRef) {
	if inodeByID(r, ref.ID) == nil && !isDetached(r, ref.ID) {
		r.failf("inode_ids: %d has %+v, where there is no such inode", ref.ID, ref.Key)
	}
}

func checkDirectory(l *look, id int64) {
	type entries struct{ Count, Digest int64 }
	var counted entries
	guard := recount(l, ndbschema.Inodes, func(r *reading, after *ndbschema.InodeKey) (ndbschema.Directory, []ndbschema.Inode) {
		guard, rows := entriesOf(r, id, after)
		if after == nil && guard.ID != 0 && !isDirectory(r, id) {
			r.failf("directories: %d is no directory", id)
		}
		return guard, rows
	}, func(entry *ndbschema.Inode) { counted = entries{counted.Count + 1, counted.Digest ^ entry.Digest()} })
	expect(&l.findings, "directories", id, entries{guard.Entries, guard.Digest}, counted)
}

// entriesOf returns a directory's guard, and a page of its entries if it has one.
func entriesOf(r *reading, id int64, after *ndbschema.InodeKey) (ndbschema.Directory, []ndbschema.Inode) {
	guard := get(r, ndbschema.Directories, id)
	if guard == nil {
		return ndbschema.Directory{}, nil
	}
	r.note(guard.ModTime ^ guard.Digest)
	return *guard, scan(r, ndbschema.Inodes, dal.Page[ndbschema.InodeKey]{Partition: id, After: after, Limit: pageSize})
}
