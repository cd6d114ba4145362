package namespace

import (
	"errors"
	"fmt"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// A chain is a path as far as it exists, as one user sees it.
type chain struct {
	user *access.User
	path path
	// lowest is the inode at path[:depth], and above is its directory. Those
	// further up have been checked, and are not kept.
	depth         int
	lowest, above *ndbschema.Inode
}

// target returns the inode at the end of the path, or nil.
func (c *chain) target() *ndbschema.Inode { return c.at(len(c.path)) }

// parent returns the directory that holds or would hold the target, or nil.
func (c *chain) parent() *ndbschema.Inode { return c.at(len(c.path) - 1) }

func (c *chain) at(depth int) *ndbschema.Inode {
	switch depth {
	case c.depth:
		return c.lowest
	case c.depth - 1:
		return c.above
	default:
		return nil
	}
}

// push extends the chain by the inode of the next name.
func (c *chain) push(inode *ndbschema.Inode) {
	c.depth, c.lowest, c.above = c.depth+1, inode, c.lowest
}

// pop takes a target that has been removed off the chain.
func (c *chain) pop() { c.depth, c.lowest, c.above = c.depth-1, c.above, nil }

// resolveNew looks up a path that may be created. The user must be able to
// search each directory on the way, and a file there is [fault.NotDirectory].
func resolveNew(tx *dal.Tx, user *access.User, p path) (*chain, error) {
	root, err := ndbschema.Inodes.Get(tx, ndbschema.InodeKey{})
	if err != nil {
		return nil, err
	}
	if root == nil {
		return nil, fmt.Errorf("%w: there is no root directory", dal.ErrCorrupt)
	}
	c := &chain{user: user, path: p, lowest: root}
	return c, c.descend(tx)
}

// resolve is resolveNew for a path that is expected to exist, where HDFS reports
// a file on the way as a matter of access.
func resolve(tx *dal.Tx, user *access.User, p path) (*chain, error) {
	c, err := resolveNew(tx, user, p)
	return c, asDenial(err)
}

func asDenial(err error) error {
	if errors.Is(err, fault.NotDirectory) {
		return fault.Denied.Errorf("%v", err)
	}
	return err
}

// descend follows the rest of the path until a name is missing.
func (c *chain) descend(tx *dal.Tx) error {
	var spare *ndbschema.Inode // Three inodes serve in turn for a path of any depth.
	for c.depth < len(c.path) {
		if !c.lowest.IsDir() {
			return fault.NotDirectory.Errorf("%s (is not a directory)", c.path[:c.depth])
		}
		if err := c.checkAt(c.depth, access.Execute); err != nil {
			return err
		}
		next := spare
		if next == nil {
			next = new(ndbschema.Inode)
		}
		key := ndbschema.InodeKey{Parent: c.lowest.ID, Name: ndbschema.NameOf(c.path[c.depth])}
		if found, err := ndbschema.Inodes.GetInto(tx, key, next); !found || err != nil {
			return err
		}
		spare = c.above
		c.push(next)
		if next.Frozen && !tx.ReadOnly() {
			return fmt.Errorf("%s: %w", c.path[:c.depth], errFrozen)
		}
	}
	return nil
}

// checkAt checks the user's access to the inode at a depth, if there is one.
func (c *chain) checkAt(depth int, action access.Action) error {
	if inode := c.at(depth); inode != nil && !c.user.May(action, inode) {
		return c.user.Denial(action, c.path[:depth].String(), inode)
	}
	return nil
}

func (c *chain) checkTarget(action access.Action) error { return c.checkAt(len(c.path), action) }

// checkAdd checks that the user may write to the lowest directory that exists
// above the target.
func (c *chain) checkAdd() error { return c.checkAt(min(c.depth, len(c.path)-1), access.Write) }

// checkRemove checks that the user may take the target from its directory.
func (c *chain) checkRemove() error {
	up := len(c.path) - 1
	if dir, entry := c.parent(), c.target(); dir != nil && entry != nil && !c.user.MayUnlink(dir, entry) {
		return c.user.UnlinkDenial(c.path[:up].String(), dir, c.path.String(), entry)
	}
	return c.checkAt(up, access.Write)
}

// existing returns the target, or else a refusal.
func (c *chain) existing() (*ndbschema.Inode, error) {
	if inode := c.target(); inode != nil {
		return inode, nil
	}
	return nil, fault.NotFound.Errorf("File does not exist: %s", c.path)
}

// file is existing for a target that must not be a directory.
func (c *chain) file() (*ndbschema.Inode, error) {
	inode, err := c.existing()
	if err == nil && inode.IsDir() {
		return nil, fault.NotFound.Errorf("Path is not a file: %s", c.path)
	}
	return inode, err
}

// byID returns the inode with an id, or nil if it has been deleted. It reads
// every directory up to the root, so that the operation holds them just as if
// it had come by the path.
func byID(tx *dal.Tx, id int64) (*ndbschema.Inode, error) {
	var found *ndbschema.Inode
	for visited := map[int64]bool{}; !visited[id]; {
		visited[id] = true
		inode, err := entryByID(tx, id)
		if inode == nil {
			return nil, err
		}
		if inode.Frozen && !tx.ReadOnly() {
			return nil, fmt.Errorf("directory %d: %w", id, errFrozen)
		}
		if found == nil {
			found = inode
		}
		if id == ndbschema.RootID {
			return found, nil
		}
		id = inode.Parent
	}
	return nil, fmt.Errorf("%w: directory %d is its own ancestor", dal.ErrCorrupt, id)
}

// entryByID returns the inode with an id, or nil if no directory holds it. That
// directory may itself have been deleted.
func entryByID(tx *dal.Tx, id int64) (*ndbschema.Inode, error) {
	ref, err := ndbschema.InodeRefs.Get(tx, id)
	if ref == nil {
		return nil, err
	}
	inode, err := ndbschema.Inodes.Get(tx, ref.Key)
	if inode == nil || inode.ID != id {
		return nil, err
	}
	return inode, nil
}
