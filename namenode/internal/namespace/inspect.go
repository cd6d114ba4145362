package namespace

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// These serve whoever goes through a tree a call at a time, and so may find that a name which it
// has listed is gone, or is now something else. That is no error.

// InspectDirectory is [Namespace.List] with only inodes. It returns nil unless src is a directory.
func (ns *Namespace) InspectDirectory(ctx context.Context, user *access.User, src, after string) (*Listing, error) {
	start := ndbschema.NameOf(after[:min(len(after), ndbschema.MaxName)])
	return inspect(ctx, ns, user, src, ndbschema.TypeDirectory, access.Read|access.Execute, func(c *chain) (*Listing, error) {
		return ns.listPage(c.tx, c.target().ID, start, false)
	})
}

// InspectFile is [Namespace.Locate] with the policy that applies. It returns nil unless src is a file.
func (ns *Namespace) InspectFile(ctx context.Context, user *access.User, src string) (*Status, error) {
	return inspect(ctx, ns, user, src, ndbschema.TypeFile, access.Read, func(c *chain) (*Status, error) {
		status, err := statusOf(c, true)
		status.Policy = ns.policyOf(c).ID
		return status, err
	})
}

func inspect[T any](
	ctx context.Context, ns *Namespace, user *access.User, src string, kind ndbschema.InodeType, action access.Action, read func(*chain) (*T, error),
) (*T, error) {
	found, err := viewWith(ctx, ns, user, src, resolveNewLink, func(_ *dal.Tx, c *chain) (*T, error) {
		if c.target() == nil || c.target().Type != kind {
			return nil, nil
		}
		if err := c.checkTarget(action); err != nil {
			return nil, err
		}
		return read(c)
	})
	if errors.Is(err, fault.NotDirectory) || errors.Is(err, fault.Unresolved) {
		return nil, nil
	}
	return found, err
}
