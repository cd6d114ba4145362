package namespace

import (
	"context"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// SetPermission changes the mode, which the owner may do.
func (ns *Namespace) SetPermission(ctx context.Context, user *access.User, src string, mode int64) error {
	return ns.changeRights(ctx, user, src, func(_ *chain, inode *ndbschema.Inode) error {
		inode.Mode = mode & access.ModeMask
		return nil
	})
}

// SetOwner changes the owner and the group, where they are not empty. Only a
// superuser may give a file away, or to a group of which they are no member.
func (ns *Namespace) SetOwner(ctx context.Context, user *access.User, src, owner, group string) error {
	return ns.changeRights(ctx, user, src, func(c *chain, inode *ndbschema.Inode) error {
		if owner != "" {
			if !c.user.Super && owner != user.Name {
				return fault.Denied.Errorf("User %s is not a super user (non-super user cannot change owner).", user.Name)
			}
			inode.Owner = owner
		}
		if group != "" {
			if !c.user.Super && !user.InGroup(group) {
				return fault.Denied.Errorf("User %s does not belong to %s", user.Name, group)
			}
			inode.Group = group
		}
		return nil
	})
}

// changeRights is [Namespace.changeOwned] for the two calls that Apache refuses on
// /.reserved. The others do not find it.
func (ns *Namespace) changeRights(ctx context.Context, user *access.User, src string, change func(*chain, *ndbschema.Inode) error) error {
	if p, err := parsePath(src); err == nil && p.isReservedTop() {
		return ns.refuseChange(ctx, src, checkNotReservedTop(p))
	}
	return ns.changeOwned(ctx, user, src, change)
}

func (ns *Namespace) changeOwned(ctx context.Context, user *access.User, src string, change func(*chain, *ndbschema.Inode) error) error {
	return ns.changeExisting(ctx, user.Enforced(), src, func(_ *dal.Tx, c *chain, inode *ndbschema.Inode) error {
		if err := c.checkOwner(); err != nil {
			return err
		}
		if err := change(c, inode); err != nil {
			return err
		}
		return c.save()
	})
}

// SetTimes changes the times that are not negative.
func (ns *Namespace) SetTimes(ctx context.Context, user *access.User, src string, modTime, accessTime int64) error {
	return ns.changeExisting(ctx, user, src, func(tx *dal.Tx, c *chain, inode *ndbschema.Inode) error {
		if err := c.checkTarget(access.Write); err != nil {
			return err
		}
		before := *inode
		if accessTime >= 0 {
			inode.AccessTime = accessTime
		}
		if modTime >= 0 && !inode.IsDir() {
			inode.ModTime = modTime
		}
		if *inode != before {
			store(tx, inode)
		}
		if modTime < 0 || !inode.IsDir() {
			return nil
		}
		guard, err := guardOf(tx, inode.ID)
		if err == nil {
			guard.ModTime = modTime
			ndbschema.Directories.Put(tx, &guard)
		}
		return err
	})
}

// SetReplication changes how many replicas a file asks for, and answers false if
// there is no such file.
func (ns *Namespace) SetReplication(ctx context.Context, user *access.User, src string, replication int64) (bool, error) {
	if err := ns.checkReplication(src, replication); err != nil {
		return false, ns.refuseChange(ctx, src, err)
	}
	answer, err := ns.changePath(ctx, user, src, func(_ *dal.Tx, c *chain) (retries.Answer, error) {
		file := c.target()
		if err := c.checkTarget(access.Write); err != nil || file == nil || file.IsDir() {
			return verdict(false), err
		}
		if file.Replication != replication {
			blocks.RequestFileCheck(c.tx, file)
		}
		file.Replication = replication
		return verdict(true), c.save()
	})
	return answer.Result == yes, err
}

func (ns *Namespace) checkReplication(src string, replication int64) error {
	switch {
	case replication < 1:
		return fault.Failed.Errorf("Requested replication factor of %d is less than the required minimum of 1 for %s", replication, src)
	case replication > ns.Limits.MaxReplication:
		return fault.Failed.Errorf("Requested replication factor of %d exceeds maximum of %d for %s", replication, ns.Limits.MaxReplication, src)
	}
	return nil
}

// changeExisting runs a change to the inode at a path.
func (ns *Namespace) changeExisting(ctx context.Context, user *access.User, src string, op func(*dal.Tx, *chain, *ndbschema.Inode) error) error {
	_, err := ns.changePath(ctx, user, src, func(tx *dal.Tx, c *chain) (none retries.Answer, _ error) {
		inode, err := c.existing()
		if err != nil {
			return none, err
		}
		defer witnessOf(ctx).see(inode)
		return none, op(tx, c, inode)
	})
	return err
}

// changePath runs a change on one path that is expected to exist.
func (ns *Namespace) changePath(
	ctx context.Context, user *access.User, src string, op func(*dal.Tx, *chain) (retries.Answer, error),
) (none retries.Answer, err error) {
	p, err := parsePath(src)
	if err != nil {
		return none, err
	}
	return ns.change(ctx, ns.Now(), func(tx *dal.Tx) (retries.Answer, error) {
		c, err := resolve(tx, user, p)
		if err != nil {
			return none, err
		}
		return op(tx, c)
	})
}
