package namespace

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// Readable returns what is at src if the user may read it, or nil if nothing is.
func (ns *Namespace) Readable(ctx context.Context, user *access.User, src string) (*ndbschema.Inode, error) {
	return viewPath(ctx, ns, user, src, func(_ *dal.Tx, c *chain) (*ndbschema.Inode, error) {
		return c.target(), c.checkTarget(access.Read)
	})
}

// CheckBlockReadable refuses if a block is of a file that the user may not reach and read. It
// does not say which file that is.
func (ns *Namespace) CheckBlockReadable(ctx context.Context, user *access.User, blockID int64) error {
	_, err := dal.View(ctx, ns.Runner, func(tx *dal.Tx) (none struct{}, _ error) {
		c, err := byBlock(tx, blockID)
		switch {
		case c == nil, c.kept && user.Super:
			return none, err
		case c.kept:
			return none, fault.Denied
		}
		if c, err = resolve(tx, user, c.path); err != nil {
			return none, err
		}
		return none, c.checkTarget(access.Read)
	})
	if errors.Is(err, fault.Denied) {
		return fault.Denied.Errorf("Permission denied: user=%s, access=%s, block=%d", user.Name, access.Read, blockID)
	}
	return err
}

// IsValidPath reports whether a path is of a form that may be created.
func IsValidPath(text string) bool {
	_, err := parseNewPath(text)
	return err == nil
}
