package namespace

import (
	"cmp"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/quota"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// A chain is a path as far as it exists, as one user sees it in one run of an operation.
type chain struct {
	tx   *dal.Tx
	user *access.User
	// path is the real one, and raw means that it was given under /.reserved/raw.
	path path
	raw  bool
	// lowest is the inode at path[:depth]. If that is the target, above is its directory.
	// Those further up have been checked, and only their marks are kept.
	depth         int
	lowest, above *ndbschema.Inode
	// marks are of the directories above lowest, from the top down.
	marks []mark
	// charged is what the quotas among those count for lowest itself.
	charged quota.Usage
	// optedOut means that the nearest directory with a wish keeps small files out of the store.
	optedOut bool
	// barred means that the root keeps them all out.
	barred bool
	// frozen means that one of the directories is.
	frozen bool
	// kept means that the path starts at the top of a kept tree, and not at the root.
	kept bool
}

// A mark is a directory that matters to all below it, for its quota or storage policy.
type mark struct {
	depth    int
	id       int64
	hasQuota bool
	// policy is its own, and inherited the one that it would have without that.
	policy, inherited int64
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
	c.marks = c.marksInside()
	c.depth, c.lowest, c.above = c.depth+1, inode, c.lowest
	if inode.Has(smallFilesFlags) {
		c.optedOut = inode.Has(ndbschema.SmallFilesOff)
	}
	c.barred = c.barred || inode.Has(ndbschema.SmallFilesBarred)
	if len(c.marks) > 0 {
		c.charged = quota.Of(inode)
	}
}

// pop takes a target that has been removed off the chain, to make way for another.
func (c *chain) pop() {
	c.depth, c.lowest, c.above = c.depth-1, c.above, nil
	if last := len(c.marks) - 1; last >= 0 && c.marks[last].depth == c.depth {
		c.marks = c.marks[:last]
	}
}

// marksInside returns the marks that an entry of lowest has above it.
func (c *chain) marksInside() []mark {
	dir := c.lowest
	if dir == nil || (dir.Policy == storagepolicy.Unset && !dir.Has(ndbschema.HasQuota)) {
		return c.marks
	}
	return append(c.marks, mark{c.depth, dir.ID, dir.Has(ndbschema.HasQuota), dir.Policy, c.inheritedPolicy()})
}

// policy returns the id of the storage policy that lowest has or inherits, if any.
func (c *chain) policy() int64 { return cmp.Or(c.lowest.Policy, c.inheritedPolicy()) }

func (c *chain) inheritedPolicy() int64 {
	if len(c.marks) == 0 {
		return storagepolicy.Unset
	}
	return c.marks[len(c.marks)-1].effectivePolicy()
}

func (m mark) effectivePolicy() int64 { return cmp.Or(m.policy, m.inherited) }

// checkAt checks the user's access to the inode at a depth, if there is one.
func (c *chain) checkAt(depth int, action access.Action) error {
	inode := c.at(depth)
	if inode == nil || c.user.Super {
		return nil
	}
	extension, err := access.ExtensionOf(c.tx, inode)
	if err == nil && !c.user.May(action, inode, extension) {
		err = c.user.Denial(action, c.path[:depth].String(), inode)
	}
	return err
}

func (c *chain) checkTarget(action access.Action) error { return c.checkAt(len(c.path), action) }

// checkOwner checks that the user owns the target, which exists.
func (c *chain) checkOwner() error {
	if !c.user.Owns(c.target()) {
		return c.user.OwnerDenial(c.path.String())
	}
	return nil
}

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

// file is existing for a target that must be a file.
func (c *chain) file() (*ndbschema.Inode, error) {
	inode, err := c.existing()
	if err == nil && inode.Type != ndbschema.TypeFile {
		return nil, fault.NotFound.Errorf("Path is not a file: %s", c.path)
	}
	return inode, err
}
