package namespace

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// A Status describes a file or directory.
type Status struct {
	Inode *ndbschema.Inode
	// Directory is nil for a file.
	Directory *ndbschema.Directory
	// Blocks is all of a file's, if they were asked for.
	Blocks []blocks.Block
}

// Stat returns the status of src, or nil if there is nothing there.
func (ns *Namespace) Stat(ctx context.Context, user *access.User, src string, withBlocks bool) (*Status, error) {
	p, err := parsePath(src)
	if err != nil {
		return nil, err
	}
	return dal.View(ctx, ns.Runner, func(tx *dal.Tx) (*Status, error) {
		c, err := resolveNew(tx, user, p)
		if user.Super && errors.Is(err, fault.NotDirectory) {
			return nil, nil
		}
		if err != nil || c.target() == nil {
			return nil, asDenial(err)
		}
		if withBlocks && !c.target().IsDir() {
			if err := c.checkTarget(access.Read); err != nil {
				return nil, err
			}
		}
		return statusOf(tx, c.target(), withBlocks)
	})
}

// Open returns a file that the user may read, with its blocks.
func (ns *Namespace) Open(ctx context.Context, user *access.User, src string) (*Status, error) {
	return viewPath(ctx, ns, user, src, func(tx *dal.Tx, c *chain) (*Status, error) {
		file, err := c.file()
		if err != nil {
			return nil, err
		}
		if err := c.checkTarget(access.Read); err != nil {
			return nil, err
		}
		return statusOf(tx, file, true)
	})
}

// File returns the inode of a file, and refuses anything else.
func (ns *Namespace) File(ctx context.Context, user *access.User, src string) (*ndbschema.Inode, error) {
	return viewPath(ctx, ns, user, src, func(_ *dal.Tx, c *chain) (*ndbschema.Inode, error) { return c.file() })
}

// CheckAccess refuses unless src exists and the user may do action to it.
func (ns *Namespace) CheckAccess(ctx context.Context, user *access.User, src string, action access.Action) error {
	_, err := ns.lookUp(ctx, user, src, action)
	return err
}

// lookUp returns the chain to something that exists and allows action.
func (ns *Namespace) lookUp(ctx context.Context, user *access.User, src string, action access.Action) (*chain, error) {
	return viewPath(ctx, ns, user, src, func(_ *dal.Tx, c *chain) (*chain, error) {
		if _, err := c.existing(); err != nil {
			return nil, err
		}
		return c, c.checkTarget(action)
	})
}

// viewPath runs a read on one path that is expected to exist.
func viewPath[T any](ctx context.Context, ns *Namespace, user *access.User, src string, op func(*dal.Tx, *chain) (T, error)) (none T, err error) {
	p, err := parsePath(src)
	if err != nil {
		return none, err
	}
	return dal.View(ctx, ns.Runner, func(tx *dal.Tx) (none T, err error) {
		c, err := resolve(tx, user, p)
		if err != nil {
			return none, err
		}
		return op(tx, c)
	})
}

func statusOf(tx *dal.Tx, inode *ndbschema.Inode, withBlocks bool) (*Status, error) {
	statuses := []Status{{Inode: inode}}
	return &statuses[0], describe(tx, statuses, withBlocks)
}

// describe fills in the rest of statuses that have only their inodes.
func describe(tx *dal.Tx, statuses []Status, withBlocks bool) error {
	var files []*ndbschema.Inode
	var dirIDs []int64
	for _, s := range statuses {
		if s.Inode.IsDir() {
			dirIDs = append(dirIDs, s.Inode.ID)
		} else if withBlocks && s.Inode.BlockCount > 0 {
			files = append(files, s.Inode)
		}
	}
	loaded, err := blocks.Load(tx, files...)
	if err != nil {
		return err
	}
	// Guards change often. Read last, they need not be checked again.
	guards, err := ndbschema.Directories.GetAll(tx, dirIDs)
	if err != nil {
		return err
	}
	for i := range statuses {
		switch s := &statuses[i]; {
		case s.Inode.IsDir() && guards[0] == nil:
			return noGuard(s.Inode.ID)
		case s.Inode.IsDir():
			s.Directory, guards = guards[0], guards[1:]
		case len(files) > 0 && s.Inode == files[0]:
			s.Blocks, loaded, files = loaded[0], loaded[1:], files[1:]
		}
	}
	return nil
}
