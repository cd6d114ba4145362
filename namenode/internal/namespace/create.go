package namespace

import (
	"context"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/ndbschema"
)

// Mkdirs makes a directory, unless there is one.
func (ns *Namespace) Mkdirs(ctx context.Context, user *access.User, src string, mode int64, createParent bool) error {
	b, err := ns.newBuilder(ctx, src)
	if err != nil {
		return err
	}
	return ns.Runner.Update(ctx, func(tx *dal.Tx) error {
		c, err := resolveNew(tx, user, b.path)
		if err != nil {
			return err
		}
		if existing := c.target(); existing != nil {
			if existing.IsDir() {
				return nil
			}
			return fault.Exists.Errorf("Path is not a directory: %s", c.path)
		}
		if err := c.checkAdd(); err != nil {
			return err
		}
		if err := b.addParents(tx, c, mode, createParent); err != nil {
			return err
		}
		return b.addDirectory(tx, c, mode)
	})
}

// A NewFile is a request to create a file.
type NewFile struct {
	Path        string
	Holder      string
	Mode        int64
	Replication int64
	BlockSize   int64
	// Create allows a path that is free, and Overwrite one that a file has.
	Create, Overwrite bool
	CreateParent      bool
}

// Create makes an empty file, open for its holder to write.
func (ns *Namespace) Create(ctx context.Context, user *access.User, req NewFile) (*Status, error) {
	if err := ns.checkNewFile(req); err != nil {
		return nil, err
	}
	b, err := ns.newBuilder(ctx, req.Path)
	if err != nil {
		return nil, err
	}
	var reclaim bool
	file, err := dal.Update(ctx, ns.Runner, func(tx *dal.Tx) (*ndbschema.Inode, error) {
		c, err := resolveNew(tx, user, b.path)
		if err != nil {
			return nil, err
		}
		if err := c.checkAdd(); err != nil {
			return nil, err
		}
		switch old := c.target(); {
		case old == nil && !req.Create:
			err = fault.NotFound.Errorf("Can't overwrite non-existent %s", c.path)
		case old == nil:
			err = b.addParents(tx, c, c.lowest.Mode, req.CreateParent)
		case old.IsDir():
			err = fault.Exists.Errorf("%s already exists as a directory", c.path)
		case !req.Overwrite:
			// The refusal comes after the commit, which may close the old file.
			return nil, takeOver(tx, c, req.Holder, b.now)
		default:
			if err = c.checkTarget(access.Write); err == nil {
				reclaim, err = destroy(tx, old, b.now)
				c.pop()
			}
		}
		if err != nil {
			return nil, err
		}
		return b.addFile(tx, c, req)
	})
	switch {
	case err != nil:
		return nil, err
	case file == nil:
		return nil, fault.Exists.Errorf("%s already exists", b.path)
	case reclaim:
		ns.Deleted.Ring()
	}
	return &Status{Inode: file}, nil
}

func (ns *Namespace) checkNewFile(req NewFile) error {
	if req.BlockSize < ns.Limits.MinBlockSize {
		return fault.Failed.Errorf("Specified block size %d is less than configured minimum value dfs.namenode.fs-limits.min-block-size=%d",
			req.BlockSize, ns.Limits.MinBlockSize)
	}
	return ns.checkReplication(req.Path, req.Replication)
}

// takeOver closes the target of c if its writer has gone, and refuses if the file
// must stay open.
func takeOver(tx *dal.Tx, c *chain, holder string, now time.Time) error {
	file := c.target()
	if !file.Open {
		return nil
	}
	lease, err := leases.Of(tx, file)
	if err != nil {
		return err
	}
	lapsed, err := leases.Lapsed(tx, lease, now)
	if err != nil {
		return err
	}
	const refusal = "Failed to CREATE_FILE %s for %s because "
	if !lapsed || lease.Holder == holder {
		return fault.BeingCreated.Errorf(refusal+"this file lease is currently owned by %s", c.path, holder, lease.Holder)
	}
	tail, err := blocks.LoadTail(tx, file)
	if err != nil {
		return err
	}
	if !tail.Complete() {
		return fault.BeingCreated.Errorf(refusal+"%s left it unfinished, and %v: overwrite or delete it",
			c.path, holder, lease.Holder, fault.Lacking("block recovery"))
	}
	closeFile(tx, file, now)
	return nil
}

// A builder adds what is missing of one path.
type builder struct {
	ns   *Namespace
	path path
	// firstID is for the inode at path[:1], and so on down. Those of the inodes
	// that exist go unused.
	firstID int64
	now     time.Time
}

func (ns *Namespace) newBuilder(ctx context.Context, src string) (builder, error) {
	p, err := parseNewPath(src)
	if err != nil {
		return builder{}, err
	}
	firstID, err := ns.InodeIDs.Take(ctx, len(p))
	return builder{ns, p, firstID, ns.Now()}, err
}

// addParents makes the directories above the target. They take mode, and their
// owner can always enter and fill them.
func (b builder) addParents(tx *dal.Tx, c *chain, mode int64, allowed bool) error {
	if c.parent() == nil && !allowed {
		return fault.NotFound.Errorf("Parent directory doesn't exist: %s", c.path[:len(c.path)-1])
	}
	for c.parent() == nil {
		if err := b.addDirectory(tx, c, mode&^access.Sticky|0o300); err != nil {
			return err
		}
	}
	return nil
}

func (b builder) addDirectory(tx *dal.Tx, c *chain, mode int64) error {
	dir := b.next(c, ndbschema.TypeDirectory, mode)
	ndbschema.Directories.Insert(tx, &ndbschema.Directory{ID: dir.ID, ModTime: b.now.UnixMilli()})
	return b.add(tx, c, dir)
}

func (b builder) addFile(tx *dal.Tx, c *chain, req NewFile) (*ndbschema.Inode, error) {
	file := b.next(c, ndbschema.TypeFile, req.Mode)
	file.ModTime, file.AccessTime = b.now.UnixMilli(), b.now.UnixMilli()
	file.Replication, file.BlockSize = req.Replication, req.BlockSize
	leases.Grant(tx, file, req.Holder, b.now)
	return file, b.add(tx, c, file)
}

// next returns an inode for the first missing name of c. It takes the group of
// its directory.
func (b builder) next(c *chain, kind ndbschema.InodeType, mode int64) *ndbschema.Inode {
	return &ndbschema.Inode{
		ID: b.firstID + int64(c.depth), Type: kind, Mode: mode & access.ModeMask,
		Owner: c.user.Name, Group: c.lowest.Group,
	}
}

// add stores the inode that next returned, and extends c with it.
func (b builder) add(tx *dal.Tx, c *chain, inode *ndbschema.Inode) error {
	if err := b.ns.link(tx, c.lowest, c.path[:c.depth+1], inode, b.now); err != nil {
		return err
	}
	ndbschema.InodeRefs.Insert(tx, &ndbschema.InodeRef{ID: inode.ID, Key: inode.InodeKey})
	c.push(inode)
	return nil
}
