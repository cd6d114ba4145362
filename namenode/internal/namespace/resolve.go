package namespace

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// A resolver looks up a path for a user, who must be able to search each directory on
// the way. A symbolic link is never followed here: the client is told of it, and asks
// again.
//
// In an operation that writes, a resolver also refuses while safe mode is on or a
// directory of the path is frozen.
type resolver func(*dal.Tx, *access.User, path) (*chain, error)

// resolve is for a path that is expected to exist, where HDFS reports a file on the
// way as a matter of access.
func resolve(tx *dal.Tx, user *access.User, p path) (*chain, error) {
	c, err := resolveNew(tx, user, p)
	return c, asDenial(err)
}

// resolveLink is [resolve] for a call that acts on a link, and not on its target.
func resolveLink(tx *dal.Tx, user *access.User, p path) (*chain, error) {
	c, err := resolveNewLink(tx, user, p)
	return c, asDenial(err)
}

// resolveNew is for a path that may be created. A file on the way is
// [fault.NotDirectory].
func resolveNew(tx *dal.Tx, user *access.User, p path) (*chain, error) {
	c, err := resolveNewLink(tx, user, p)
	if err == nil && c.lowest.Type == ndbschema.TypeSymlink {
		err = c.redirect()
	}
	return c, err
}

// resolveNewLink is to [resolveNew] as [resolveLink] is to [resolve].
func resolveNewLink(tx *dal.Tx, user *access.User, p path) (*chain, error) {
	c := &chain{tx: tx, user: user, path: p, depth: -1, raw: p.isRaw()}
	err := c.approach()
	if err == nil && c.depth == len(c.path)-1 {
		err = c.descend()
	}
	if err != nil || tx.ReadOnly() {
		return c, err
	}
	return c, checkNotSnapshot(c.path)
}

// RootOf returns the root directory.
func RootOf(tx *dal.Tx) (*ndbschema.Inode, error) {
	root, err := ndbschema.Inodes.Get(tx, ndbschema.InodeKey{})
	if err == nil && root == nil {
		err = fmt.Errorf("%w: there is no root directory", dal.ErrCorrupt)
	}
	return root, err
}

func asDenial(err error) error {
	if errors.Is(err, fault.NotDirectory) {
		return fault.Denied.Errorf("%v", err)
	}
	return err
}

// descend follows the rest of the path until a name is missing.
func (c *chain) descend() error { return c.descendTo(len(c.path)) }

func (c *chain) descendTo(depth int) error {
	var spare *ndbschema.Inode // Three inodes serve in turn for a path of any depth.
	for c.depth < depth {
		if c.lowest.Type == ndbschema.TypeSymlink {
			return c.redirect()
		}
		if !c.lowest.IsDir() {
			return fault.NotDirectory.Errorf("%s (is not a directory)", c.path[:c.depth])
		}
		if err := c.checkAt(c.depth, access.Execute); err != nil {
			return err
		}
		var inode ndbschema.Inode
		key := ndbschema.InodeKey{Parent: c.lowest.ID, Name: ndbschema.NameOf(c.path[c.depth])}
		if found, err := ndbschema.Inodes.GetInto(c.tx, key, &inode); !found || err != nil {
			return err
		}
		next := spare
		if next == nil {
			next = new(ndbschema.Inode)
		}
		*next, spare = inode, c.above
		if err := c.enter(next); err != nil {
			return err
		}
	}
	return nil
}

func (c *chain) enter(inode *ndbschema.Inode) error {
	c.push(inode)
	if c.frozen = c.frozen || inode.Frozen; inode.Frozen && !c.tx.ReadOnly() {
		return fmt.Errorf("%s: %w", c.path[:c.depth], errFrozen)
	}
	return nil
}

var unchecked = &access.User{Super: true}

// byID returns the chain to the inode with an id, or nil if that has been deleted.
// The operation holds every directory above, just as if it had come by the path.
func byID(tx *dal.Tx, id int64) (*chain, error) {
	p, found, err := pathOf(tx, id)
	if !found {
		return nil, err
	}
	c, err := resolveNewLink(tx, unchecked, p)
	if err != nil {
		return nil, err
	}
	if inode := c.target(); inode == nil || inode.ID != id {
		return nil, fmt.Errorf("%w: inode %d is not at its path, %s", dal.ErrCorrupt, id, p)
	}
	return c, nil
}

// pathOf finds no path for an inode that has been deleted.
func pathOf(tx *dal.Tx, id int64) (p path, found bool, err error) {
	if found, err = climb(tx, id, func(inode *ndbschema.Inode) { p = append(p, inode.Name.String()) }); !found {
		return nil, false, err
	}
	slices.Reverse(p)
	return p, true, nil
}

// climb visits an inode and the directories above it, and reports whether those lead to
// the root, which it does not visit. It stops at the top of a kept tree.
func climb(tx *dal.Tx, id int64, visit func(*ndbschema.Inode)) (found bool, _ error) {
	for visited := map[int64]bool{}; id != ndbschema.RootID; {
		if visited[id] {
			return false, fmt.Errorf("%w: directory %d is its own ancestor", dal.ErrCorrupt, id)
		}
		visited[id] = true
		inode, err := entryByID(tx, id)
		if inode == nil {
			// Without locks, a rename may show in inodes before it does in inode_ids.
			return false, cmp.Or(err, tx.RequireLocks())
		}
		if visit(inode); inode.IsKept() {
			return false, nil
		}
		id = inode.Parent
	}
	return true, nil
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
