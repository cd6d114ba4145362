package tablecheck

import (
	"herdfs/ndbschema"
)

// checkBelongings checks that an inode has the rows that it says it has. The rules below check
// the reverse.
func checkBelongings(r *reading, inode *ndbschema.Inode) {
	if inode.IsDir() {
		need(r, ndbschema.Directories, inode.ID)
	}
	if inode.Type == ndbschema.TypeSymlink {
		need(r, ndbschema.Symlinks, inode.ID)
	}
	if inode.Has(ndbschema.HasQuota) {
		need(r, ndbschema.Quotas, inode.ID)
	}
	if inode.Frozen {
		need(r, ndbschema.Freezes, inode.ID)
	}
	if inode.Open {
		need(r, ndbschema.Leases, inode.ID)
	} else if inode.Reserved != 0 {
		r.failf("inode %d is closed, but has %d bytes reserved", inode.ID, inode.Reserved)
	}
	if inode.ACL != 0 && get(r, ndbschema.ACLs, inode.ACL) == nil {
		r.failf("acls: inode %d has the missing ACL %d", inode.ID, inode.ACL)
	}
	for slot := range inode.XAttrs {
		if get(r, ndbschema.XAttrs, ndbschema.XAttrKey{Inode: inode.ID, Slot: slot}) == nil {
			r.failf("xattrs: %d has nothing in slot %d of %d", inode.ID, slot, inode.XAttrs)
			break
		}
	}
}

func checkLease(r *reading, lease *ndbschema.Lease) {
	if !valueOf(inodeByID(r, lease.Inode)).Open {
		r.failf("leases: %d has a lease, and is no open file", lease.Inode)
	}
}

func checkXAttr(r *reading, x *ndbschema.XAttr) {
	if slots := valueOf(inodeByID(r, x.Inode)).XAttrs; x.Slot < 0 || x.Slot >= slots {
		r.failf("xattrs: inode %d has slot %d, and a count of %d", x.Inode, x.Slot, slots)
	}
}

func checkSymlink(r *reading, link *ndbschema.Symlink) {
	if valueOf(inodeByID(r, link.Inode)).Type != ndbschema.TypeSymlink {
		r.failf("symlinks: %d has a target, and is no link", link.Inode)
	}
}

// checkFreeze lets a row outlive its directory, which may be deleted with one above it.
func checkFreeze(r *reading, f *ndbschema.Freeze) {
	if dir := inodeByID(r, f.Inode); dir != nil && !dir.Frozen {
		r.failf("frozen_subtrees: %d has an owner, and is not frozen", f.Inode)
	}
}
