package namespace

import (
	"context"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// Mkdirs makes a directory, unless there is one.
func (ns *Namespace) Mkdirs(ctx context.Context, user *access.User, src string, mode int64, createParent bool) error {
	b, err := ns.newBuilder(ctx, src)
	if err != nil {
		return err
	}
	_, err = ns.change(ctx, b.now, func(tx *dal.Tx) (none retries.Answer, _ error) {
		return none, b.mkdirs(tx, user, mode, createParent)
	})
	return err
}

func (b builder) mkdirs(tx *dal.Tx, user *access.User, mode int64, createParent bool) error {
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
	// The answer is the new file's id and group, or 0 if there was a file already.
	answer, err := ns.change(ctx, b.now, func(tx *dal.Tx) (none retries.Answer, err error) {
		c, err := resolveNew(tx, user, b.path)
		if err != nil {
			return none, err
		}
		if err := c.checkAdd(); err != nil {
			return none, err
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
			return none, takeOver(tx, c, req.Holder, b.now)
		default:
			if err = c.checkTarget(access.Write); err == nil {
				reclaim, err = destroy(tx, old, b.now)
				c.pop()
			}
		}
		if err != nil {
			return none, err
		}
		file := req.inode(b.nextID(c), user.Name, c.lowest.Group, b.now)
		leases.Grant(tx, file, req.Holder, b.now)
		return retries.Answer{Result: file.ID, Detail: file.Group}, b.add(tx, c, file)
	})
	switch {
	case err != nil:
		return nil, err
	case answer.Result == 0:
		return nil, fault.Exists.Errorf("%s already exists", b.path)
	case reclaim:
		ns.Deleted.Ring()
	}
	return &Status{Inode: req.inode(answer.Result, user.Name, answer.Detail, answer.At)}, nil
}

// inode returns the file that req makes, before it has a name or a lease.
func (req NewFile) inode(id int64, owner, group string, now time.Time) *ndbschema.Inode {
	return &ndbschema.Inode{
		ID: id, Type: ndbschema.TypeFile, Mode: req.Mode & access.ModeMask, Owner: owner, Group: group,
		ModTime: now.UnixMilli(), AccessTime: now.UnixMilli(), Replication: req.Replication, BlockSize: req.BlockSize,
	}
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
	if len(tail.Incomplete()) > 0 {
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
	ns.Member.CountInode()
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
	dir := &ndbschema.Inode{
		ID: b.nextID(c), Type: ndbschema.TypeDirectory, Mode: mode & access.ModeMask, Owner: c.user.Name, Group: c.lowest.Group,
	}
	ndbschema.Directories.Insert(tx, &ndbschema.Directory{ID: dir.ID, ModTime: b.now.UnixMilli()})
	return b.add(tx, c, dir)
}

// nextID returns the id for the first missing name of c.
func (b builder) nextID(c *chain) int64 { return b.firstID + int64(c.depth) }

// add stores inode under the first missing name of c, and extends c with it.
func (b builder) add(tx *dal.Tx, c *chain, inode *ndbschema.Inode) error {
	if err := b.ns.link(tx, c.lowest, c.path[:c.depth+1], inode, b.now); err != nil {
		return err
	}
	ndbschema.InodeRefs.Insert(tx, &ndbschema.InodeRef{ID: inode.ID, Key: inode.InodeKey})
	c.push(inode)
	return nil
}
