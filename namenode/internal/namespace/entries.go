package namespace

import (
	"fmt"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/ndbschema"
)

// guardOf returns the row that sums up a directory's entries.
func guardOf(tx *dal.Tx, dirID int64) (guard ndbschema.Directory, _ error) {
	found, err := ndbschema.Directories.GetInto(tx, dirID, &guard)
	if err == nil && !found {
		err = noGuard(dirID)
	}
	return guard, err
}

func noGuard(dirID int64) error {
	return fmt.Errorf("%w: directory %d has no row in directories", dal.ErrCorrupt, dirID)
}

// noteChange records a change to a directory's entries. As in Apache, its time never goes back.
func noteChange(guard *ndbschema.Directory, now time.Time) {
	guard.ModTime = max(guard.ModTime, now.UnixMilli())
}

// modTimeOf returns when an inode was last modified, which a directory keeps in its guard.
func modTimeOf(tx *dal.Tx, inode *ndbschema.Inode) (int64, error) {
	if !inode.IsDir() {
		return inode.ModTime, nil
	}
	guard, err := guardOf(tx, inode.ID)
	if err != nil {
		return 0, err
	}
	return guard.ModTime, nil
}

// hasEntries reports whether inode is a directory with something in it.
func hasEntries(tx *dal.Tx, inode *ndbschema.Inode) (bool, error) {
	if inode == nil || !inode.IsDir() {
		return false, nil
	}
	guard, err := guardOf(tx, inode.ID)
	return err == nil && guard.Entries > 0, err
}

// store writes an inode that stays where it is. A change that a quota might count goes
// through [chain.save].
func store(tx *dal.Tx, inode *ndbschema.Inode) {
	inode.Version++
	ndbschema.Inodes.Put(tx, inode)
}

// checkLimits refuses an entry of dir at p whose name is too long, or that is one too
// many. An inode that is renamed within dir is not.
func (ns *Namespace) checkLimits(tx *dal.Tx, dir *ndbschema.Inode, p path, inode *ndbschema.Inode) error {
	guard, err := guardOf(tx, dir.ID)
	if err != nil {
		return err
	}
	switch name, dirPath := p[len(p)-1], p[:len(p)-1]; {
	case len(name) > ns.Limits.NameBytes:
		return fault.NameTooLong.Errorf("The maximum path component name limit of %s in directory %s is exceeded: limit=%d length=%d",
			name, dirPath, ns.Limits.NameBytes, len(name))
	case guard.Entries >= ns.Limits.DirectoryEntries && inode.Parent != dir.ID:
		return fault.DirectoryFull.Errorf("The directory item limit of %s is exceeded: limit=%d items=%d",
			dirPath, ns.Limits.DirectoryEntries, guard.Entries)
	}
	return nil
}

// checkName refuses an entry at p whose name is reserved.
func checkName(p path) error {
	if p.isSnapshotDir() || p.isReservedTop() {
		return fault.InvalidArgument.Errorf("%q is a reserved name.", p[len(p)-1])
	}
	return nil
}

// link makes inode the entry of dir at p, which must be free and within the limits.
func link(tx *dal.Tx, dir *ndbschema.Inode, p path, inode *ndbschema.Inode, now time.Time) error {
	guard, err := guardOf(tx, dir.ID)
	if err != nil {
		return err
	}
	inode.InodeKey = ndbschema.InodeKey{Parent: dir.ID, Name: ndbschema.NameOf(p[len(p)-1])}
	inode.Version++
	ndbschema.Inodes.Insert(tx, inode)
	guard.Entries++
	guard.Digest ^= inode.Digest()
	noteChange(&guard, now)
	ndbschema.Directories.Put(tx, &guard)
	return nil
}

// unlink takes entries out of the directory that holds them all.
func unlink(tx *dal.Tx, now time.Time, entries ...*ndbschema.Inode) error {
	guard, err := guardOf(tx, entries[0].Parent)
	if err != nil {
		return err
	}
	for _, inode := range entries {
		ndbschema.Inodes.Delete(tx, inode.InodeKey)
		guard.Entries--
		guard.Digest ^= inode.Digest()
	}
	noteChange(&guard, now)
	ndbschema.Directories.Put(tx, &guard)
	return nil
}

// destroy deletes an entry. What hangs from it is left to [Namespace.Reclaim],
// and destroy reports whether there is any. Quotas are the caller's to refund.
func destroy(tx *dal.Tx, inode *ndbschema.Inode, now time.Time) (reclaim bool, err error) {
	nonEmpty, err := hasEntries(tx, inode)
	if err != nil {
		return false, err
	}
	if err := unlink(tx, now, inode); err != nil {
		return false, err
	}
	var receipt dal.Receipt
	if nonEmpty {
		receipt = tx.Receipt()
	}
	return discard(tx, inode, nonEmpty, receipt), nil
}

// discard disposes of an inode that has been unlinked, and reports whether it had
// to be queued for reclaiming.
func discard(tx *dal.Tx, inode *ndbschema.Inode, mayHaveEntries bool, receipt dal.Receipt) bool {
	leases.Release(tx, inode)
	for _, key := range XAttrKeys(inode) {
		ndbschema.XAttrs.Delete(tx, key)
	}
	if inode.Has(ndbschema.HasQuota) {
		ndbschema.Quotas.Delete(tx, inode.ID)
	}
	if inode.Type == ndbschema.TypeSymlink {
		ndbschema.Symlinks.Delete(tx, inode.ID)
	}
	if mayHaveEntries || inode.BlockCount > 0 {
		ndbschema.Reclaims.Insert(tx, &ndbschema.Reclaim{ID: inode.ID, Type: inode.Type, Receipt: receipt})
		return true
	}
	forget(tx, inode.ID, inode.Type)
	return false
}

// forget removes the last rows of an inode that nothing hangs from.
func forget(tx *dal.Tx, id int64, kind ndbschema.InodeType) {
	ndbschema.InodeRefs.Delete(tx, id)
	if kind == ndbschema.TypeDirectory {
		ndbschema.Directories.Delete(tx, id)
	}
}
