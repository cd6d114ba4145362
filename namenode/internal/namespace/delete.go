package namespace

import (
	"context"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/retries"
)

// Delete removes a file or directory, and answers false if there is none or it
// is the root. A subtree is detached at once and reclaimed later.
func (ns *Namespace) Delete(ctx context.Context, user *access.User, src string, recursive bool) (bool, error) {
	p, err := parsePath(src)
	if err != nil {
		return false, err
	}
	now, subtree := ns.Now(), removal{ns: ns}
	var reclaim bool
	answer, err := subtree.run(ctx, now, func(tx *dal.Tx) (none retries.Answer, err error) {
		c, err := subtree.resolve(tx, user, p)
		if err != nil {
			return none, err
		}
		if err := c.checkRemove(); err != nil {
			return none, err
		}
		if err := subtree.check(tx, c); err != nil {
			return none, err
		}
		nonEmpty, err := hasEntries(tx, c.target())
		switch {
		case nonEmpty && !recursive:
			return none, fault.NotEmpty.Errorf("`%s is non empty': Directory is not empty", p)
		case err != nil || c.target() == nil || len(p) == 0:
			return verdict(false), err
		}
		reclaim, err = destroy(tx, c.target(), now)
		return verdict(true), err
	})
	if reclaim {
		ns.Deleted.Ring()
	}
	return answer.Result == yes, err
}
