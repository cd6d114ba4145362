package namespace

import (
	"context"
	"math"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/quota"
	"herdfs/ndbschema"
)

// A QuotaUsage is the limits of a subtree's top, and what it holds, itself included.
type QuotaUsage struct {
	Limits, Used ndbschema.Amounts
}

// A Summary totals a subtree. Links count as files.
type Summary struct {
	QuotaUsage
	Files, Directories int64
	// Length is the bytes in the files.
	Length int64
	// Type is the top's.
	Type ndbschema.InodeType
}

// Summarize totals src. It holds up no writer, so the total of a subtree that is
// changing is not of one moment.
func (ns *Namespace) Summarize(ctx context.Context, user *access.User, src string) (Summary, error) {
	top, err := ns.findTop(ctx, user, src)
	if err != nil {
		return Summary{}, err
	}
	return ns.total(ctx, top, func(dir *walkedDir, _ []ndbschema.Inode) error { return dir.check(user, access.Read|access.Execute) })
}

// QuotaUsage returns what a directory's quota has counted, which is exact. Without a
// quota it is [Namespace.Summarize].
func (ns *Namespace) QuotaUsage(ctx context.Context, user *access.User, src string) (QuotaUsage, error) {
	top, err := ns.findTop(ctx, user, src)
	if err != nil || (top.counted && user.Super) {
		return top.QuotaUsage, err
	}
	// As in Apache, anyone else must be able to read every directory.
	sum, err := ns.total(ctx, top, func(dir *walkedDir, entries []ndbschema.Inode) error {
		return dir.checkWith(user, access.Read|access.Execute, entries)
	})
	if top.counted {
		return top.QuotaUsage, err
	}
	return sum.QuotaUsage, err
}

// A summit is the top of a subtree that is to be totalled.
type summit struct {
	path   path
	inode  *ndbschema.Inode
	policy int64
	// Used is set if the subtree is counted by a quota.
	QuotaUsage
	counted bool
}

func (ns *Namespace) findTop(ctx context.Context, user *access.User, src string) (summit, error) {
	return viewLink(ctx, ns, user, src, func(tx *dal.Tx, c *chain) (summit, error) {
		inode, err := c.existing()
		if err != nil {
			return summit{}, err
		}
		top := summit{c.path, inode, c.policy(), QuotaUsage{Limits: quota.Unlimited()}, inode.Has(ndbschema.HasQuota)}
		if top.counted {
			q, err := quota.Load(tx, inode.ID)
			if err != nil {
				return summit{}, err
			}
			top.QuotaUsage = QuotaUsage{q.Limits, quota.Used(q, top.policy)}
		}
		if len(c.path) == 0 && top.Limits.Names == quota.None { // Apache's root always has one.
			top.Limits.Names = math.MaxInt64
		}
		return top, nil
	})
}

func (ns *Namespace) total(ctx context.Context, top summit, check visitor) (Summary, error) {
	sum := Summary{Type: top.inode.Type}
	var written quota.Usage
	add := func(inode *ndbschema.Inode, policy int64) {
		if inode.IsDir() {
			sum.Directories++
		} else {
			sum.Files++
		}
		sum.Length += inode.Size
		sum.Used.Space += quota.Of(inode).Space
		written = written.Plus(quota.Written(inode).Under(policy))
	}
	add(top.inode, 0)
	err := walk(top.path, top.inode, inTurn(ctx, ns.view), func(dir *walkedDir, entries []ndbschema.Inode) error {
		for i := range entries {
			add(&entries[i], dir.policy)
		}
		return check(dir, entries)
	})
	// Apache's totals by type leave out the room that is kept for writers.
	sum.Limits, sum.Used.Names, sum.Used.ByType = top.Limits, written.Names, written.Under(top.policy).ByType
	return sum, err
}
