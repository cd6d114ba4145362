package namespace

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// Delete removes a file or directory, and answers false if there is none or it
// is the root. A subtree is detached at once and reclaimed later.
func (ns *Namespace) Delete(ctx context.Context, user *access.User, src string, recursive bool) (bool, error) {
	p, err := parsePath(src)
	if err != nil {
		return false, err
	}
	now := ns.Now()
	var reclaim bool
	deleted, err := ns.updateRemoving(ctx, func(tx *dal.Tx, checkSubtree subtreeCheck) (bool, error) {
		c, err := resolve(tx, user, p)
		if err != nil {
			return false, err
		}
		if err := c.checkRemove(); err != nil {
			return false, err
		}
		if err := checkSubtree(tx, c); err != nil {
			return false, err
		}
		nonEmpty, err := hasEntries(tx, c.target())
		switch {
		case nonEmpty && !recursive:
			return false, fault.NotEmpty.Errorf("`%s is non empty': Directory is not empty", p)
		case err != nil || c.target() == nil || len(p) == 0:
			return false, err
		}
		reclaim, err = destroy(tx, c.target(), now)
		return true, err
	})
	if reclaim {
		ns.Deleted.Ring()
	}
	return deleted, err
}

// A subtreeCheck checks that the user of a chain may empty its target.
type subtreeCheck func(*dal.Tx, *chain) error

var errUnwalked = errors.New("the subtree has not been checked")

// updateRemoving runs an operation that needs a [subtreeCheck]. A subtree may be
// too big for a transaction, so the first check only notes it; it is then walked,
// and the operation runs again. The walk holds no lock, so a change of
// permissions that it has already passed goes unseen.
func (ns *Namespace) updateRemoving(ctx context.Context, op func(*dal.Tx, subtreeCheck) (bool, error)) (bool, error) {
	var walked, wanted *chain
	check := func(tx *dal.Tx, c *chain) error {
		if c.user.Super {
			return nil
		}
		nonEmpty, err := hasEntries(tx, c.target())
		if !nonEmpty || (walked != nil && walked.target().ID == c.target().ID) {
			return err
		}
		wanted = c
		return errUnwalked
	}
	for {
		result, err := dal.Update(ctx, ns.Runner, func(tx *dal.Tx) (bool, error) { return op(tx, check) })
		if !errors.Is(err, errUnwalked) {
			return result, err
		}
		if err := ns.checkEmptiable(ctx, wanted); err != nil {
			return false, err
		}
		walked = wanted
	}
}

// checkEmptiable asks for every right to each directory that has entries.
func (ns *Namespace) checkEmptiable(ctx context.Context, c *chain) error {
	user := c.user
	return ns.walk(ctx, c, func(dir *walkedDir, entries []ndbschema.Inode) error {
		if len(entries) > 0 && !user.May(access.All, dir.inode) {
			return user.Denial(access.All, dir.path.String(), dir.inode)
		}
		for i := range entries {
			if entry := &entries[i]; !user.MayUnlink(dir.inode, entry) {
				return user.UnlinkDenial(dir.path.String(), dir.inode, dir.path.child(entry.Name.String()).String(), entry)
			}
		}
		return nil
	})
}
