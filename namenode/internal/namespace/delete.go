package namespace

import (
	"context"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/quota"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// Delete removes a file or directory, and answers false if there is none or it
// is the root. A subtree is detached at once, and reclaimed after the retention.
func (ns *Namespace) Delete(ctx context.Context, user *access.User, src string, recursive bool) (bool, error) {
	return ns.DeleteIf(ctx, user, src, recursive, func(*dal.Tx, *ndbschema.Inode) error { return nil })
}

// DeleteIf is [Namespace.Delete], unless veto refuses what is at src, within the same transaction.
func (ns *Namespace) DeleteIf(
	ctx context.Context, user *access.User, src string, recursive bool, veto func(*dal.Tx, *ndbschema.Inode) error,
) (bool, error) {
	p, err := parsePath(src)
	if err != nil {
		return false, err
	}
	if err := checkNotReservedTop(p); err != nil {
		return false, ns.refuseChange(ctx, src, err)
	}
	now, s := ns.Now(), survey{ns: ns}
	var reclaim bool
	answer, err := s.run(ctx, now, func(tx *dal.Tx) (none retries.Answer, err error) {
		c, err := allowFrozenTop(resolveLink(tx, user, p))
		if err != nil {
			return none, err
		}
		if err := c.checkRemove(); err != nil {
			return none, err
		}
		below, err := s.examine(c, inquiry{emptiable: true, usage: recursive && anyQuota(c.marks)})
		if err != nil {
			return none, err
		}
		nonEmpty, err := hasEntries(tx, c.target())
		switch {
		case nonEmpty && !recursive:
			return none, fault.NotEmpty.Errorf("`%s is non empty': Directory is not empty", c.path)
		case err != nil || c.target() == nil || len(c.path) == 0:
			return verdict(false), err
		}
		if err := ns.protection.Load().check(c); err != nil {
			return none, err
		}
		if err := veto(tx, c.target()); err != nil {
			return none, err
		}
		if err := c.refund(quota.Subtree(c.target(), below)); err != nil {
			return none, err
		}
		reclaim, err = ns.remove(c, deleted, now)
		return verdict(true), err
	})
	if reclaim {
		ns.Deleted.Ring()
	}
	return answer.Result == yes, err
}
