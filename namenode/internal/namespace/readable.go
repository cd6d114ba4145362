package namespace

import (
	"context"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/ndbschema"
)

// Readable returns what is at src if the user may read it, or nil if nothing is.
func (ns *Namespace) Readable(ctx context.Context, user *access.User, src string) (*ndbschema.Inode, error) {
	return viewPath(ctx, ns, user, src, func(_ *dal.Tx, c *chain) (*ndbschema.Inode, error) {
		return c.target(), c.checkTarget(access.Read)
	})
}

// IsValidPath reports whether a path is of a form that may be created.
func IsValidPath(text string) bool {
	_, err := parseNewPath(text)
	return err == nil
}
