package importer

import (
	"cmp"
	"fmt"
	"slices"

	"herdfs/internal/fsimage"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/carry"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/quota"
	"herdfs/ndbschema"
)

func (ns *Namespace) readInodes(t *tree, wanted func(id int64) bool, stage *stage) error {
	ns.lastInode, ns.lastBlock = ns.Image.LastInodeID, ns.Image.LastBlockID
	c := &converter{Namespace: ns}
	for from, err := range ns.Image.Inodes() {
		if err != nil {
			return err
		}
		if !wanted(from.ID) {
			continue
		}
		if err = c.convert(from); err == nil {
			err = t.addNode(&c.node)
		}
		if err != nil {
			return fmt.Errorf("import inode %d, %q: %w", from.ID, from.Name, err)
		}
		if err := stage.step(); err != nil {
			return err
		}
	}
	return nil
}

func (ns *Namespace) readListings(t *tree, wanted func(id int64) bool, stage *stage) error {
	for listing, err := range ns.Image.Listings() {
		if err != nil {
			return err
		}
		if !wanted(listing.Parent) {
			continue
		}
		for _, child := range listing.Children {
			if err := cmp.Or(t.addEntry(listing.Parent, child), stage.step()); err != nil {
				return err
			}
		}
	}
	return t.addEntry(0, ndbschema.RootID)
}

// A converter makes a [node] of one inode after another, and adds the rows that hang from each.
type converter struct {
	*Namespace
	node
	// These spare each block two allocations.
	block ndbschema.Block
	ref   ndbschema.BlockRef
}

func (c *converter) convert(from *fsimage.Inode) error {
	c.inode = ndbschema.Inode{
		InodeKey: ndbschema.InodeKey{Name: ndbschema.NameOf(string(from.Name))},
		ID:       from.ID, Version: 1, Mode: int64(from.Mode) & access.ModeMask, Owner: from.Owner, Group: from.Group, Policy: int64(from.Policy),
	}
	var err error
	switch from.Type {
	case fsimage.Directory:
		c.directory(from)
	case fsimage.File:
		err = c.file(from)
	case fsimage.Symlink:
		err = c.symlink(from)
	}
	return cmp.Or(err, c.acl(from.ACL), c.xattrs(from.XAttrs))
}

func (c *converter) directory(from *fsimage.Inode) {
	c.Directories++
	c.inode.Type = ndbschema.TypeDirectory
	c.guard = ndbschema.Directory{ID: from.ID, ModTime: from.ModTime}
	if from.Quota == nil {
		return
	}
	limits := ndbschema.Amounts{Names: max(from.Quota.Names, quota.None), Space: max(from.Quota.Space, quota.None)}
	for _, t := range quota.Types {
		limits.ByType[t] = max(from.Quota.ByType[t], quota.None)
	}
	if limits != quota.Unlimited() {
		c.inode.Flags |= ndbschema.HasQuota
		c.quota = ndbschema.Quota{Inode: from.ID, Limits: limits}
	}
}

func (c *converter) symlink(from *fsimage.Inode) error {
	c.Symlinks++
	c.inode.Type, c.inode.ModTime, c.inode.AccessTime = ndbschema.TypeSymlink, from.ModTime, from.AccessTime
	return put(c.tables, ndbschema.Symlinks, &ndbschema.Symlink{Inode: from.ID, Target: string(from.Target)})
}

func (c *converter) file(from *fsimage.Inode) error {
	c.Files++
	file := &c.inode
	file.Type, file.ModTime, file.AccessTime = ndbschema.TypeFile, from.ModTime, from.AccessTime
	file.Replication, file.BlockSize, file.Flags = int64(from.Replication), from.BlockSize, ndbschema.Imported
	if from.Lease != nil {
		c.OpenFiles++
		if err := put(c.tables, ndbschema.Leases, leases.New(file, c.holder(from), from.Lease.Machine, c.Began)); err != nil {
			return err
		}
	}
	for i, b := range from.Blocks {
		c.Blocks, c.lastStamp = c.Blocks+1, max(c.lastStamp, b.Stamp)
		c.block = blocks.Adopt(file, blocks.Ref(b), c.Image.LastStamp, i == len(from.Blocks)-1)
		c.ref = ndbschema.BlockRef{ID: b.ID, Key: c.block.BlockKey}
		if err := cmp.Or(put(c.tables, ndbschema.Blocks, &c.block), put(c.tables, ndbschema.BlockRefs, &c.ref)); err != nil {
			return err
		}
	}
	return nil
}

// holder takes a file's owner for its writer, of whom an image has only the client's name. Anyone
// else's file is left to lease recovery.
func (c *converter) holder(from *fsimage.Inode) string {
	if holder := leases.Holder(from.Lease.Client, from.Owner); c.Authenticated && len(holder) <= ndbschema.MaxText {
		return holder
	}
	return from.Lease.Client
}

func (c *converter) acl(entries []fsimage.ACLEntry) error {
	if len(entries) == 0 {
		return nil
	}
	extension := make(access.ACL, len(entries))
	for i, e := range entries {
		extension[i] = access.Entry{Default: e.Default, Class: access.Class(e.Type), Name: e.Name, Grant: access.Action(e.Perm)}
	}
	row := access.RowOf(extension)
	c.inode.ACL = row.ID
	return put(c.tables, ndbschema.ACLs, row)
}

// xattrs goes backwards, since an image has the latest first.
func (c *converter) xattrs(attrs []fsimage.XAttr) error {
	for _, attr := range slices.Backward(attrs) {
		if carry.DropsXAttr(attr.Name) {
			continue
		}
		if err := put(c.tables, ndbschema.XAttrs, namespace.AdoptXAttr(&c.inode, namespace.XAttr(attr))); err != nil {
			return err
		}
	}
	return nil
}
