package namespace

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// An ACLStatus is an inode, and the entries of its ACL that its mode does not hold.
type ACLStatus struct {
	Inode     *ndbschema.Inode
	Extension access.ACL
}

// ACL returns the ACL of src, which anyone who can reach it may see.
func (ns *Namespace) ACL(ctx context.Context, user *access.User, src string) (ACLStatus, error) {
	if err := ns.checkACLsEnabled(); err != nil {
		return ACLStatus{}, err
	}
	return viewPath(ctx, ns, user, src, func(tx *dal.Tx, c *chain) (status ACLStatus, err error) {
		if status.Inode, err = c.existing(); err == nil {
			status.Extension, err = access.ExtensionOf(tx, status.Inode)
		}
		return status, err
	})
}

// EditACL changes the ACL of src, which the owner may do.
func (ns *Namespace) EditACL(ctx context.Context, user *access.User, src string, edit access.Edit) error {
	if err := ns.checkACLsEnabled(); err != nil {
		return err
	}
	return ns.changeOwned(ctx, user, src, func(c *chain, inode *ndbschema.Inode) error {
		err := edit.Apply(c.tx, inode)
		if errors.Is(err, fault.BadACL) {
			return fault.BadACL.Errorf("%v Path: %s", err, c.path)
		}
		return err
	})
}

func (ns *Namespace) checkACLsEnabled() error {
	if !ns.Features.ACLs {
		return fault.BadACL.Errorf("The ACL operation has been rejected, since dfs.namenode.acls.enabled is false.")
	}
	return nil
}
