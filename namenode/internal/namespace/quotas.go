package namespace

import (
	"context"
	"math"
	"slices"

	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/quota"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// KeepQuota leaves a limit as it is.
const KeepQuota = math.MaxInt64

// A QuotaChange has a limit, [quota.None] or [KeepQuota] for Names and for Space.
type QuotaChange struct {
	Names, Space int64
	// Type, if set, is the one storage type whose limit Space is.
	Type *storagepolicy.Type
}

// SetQuota changes a directory's limits, even to less than it holds. The first limit
// that it is given costs a walk.
func (ns *Namespace) SetQuota(ctx context.Context, user *access.User, src string, change QuotaChange) error {
	if !user.Super && !ns.Features.OwnersSetQuotas {
		return user.SuperuserDenial()
	}
	return ns.changeSubtree(ctx, user, src, func(s *survey, c *chain) error {
		if err := ns.checkQuotaChange(c, change); err != nil {
			return err
		}
		dir := c.target()
		limits, err := limitsOf(c)
		if err != nil {
			return err
		}
		change.apply(&limits)
		limited := limits != quota.Unlimited()
		below, err := s.examine(c, inquiry{usage: limited})
		if err != nil {
			return err
		}
		if limited {
			ndbschema.Quotas.Put(c.tx, &ndbschema.Quota{Inode: dir.ID, Limits: limits, Below: ndbschema.Usage(below)})
		} else if dir.Has(ndbschema.HasQuota) {
			ndbschema.Quotas.Delete(c.tx, dir.ID)
		}
		if limited != dir.Has(ndbschema.HasQuota) {
			dir.Flags ^= ndbschema.HasQuota
			store(c.tx, dir)
		}
		return nil
	})
}

func (ns *Namespace) checkQuotaChange(c *chain, change QuotaChange) error {
	switch dir, parent := c.target(), c.parent(); {
	case !c.user.Super && (parent == nil || !c.user.Owns(parent)):
		return fault.Denied.Errorf("Access denied for user %s. Superuser or owner of parent folder privilege is required", c.user.Name)
	case change.Names < quota.None || change.Space < quota.None:
		return fault.InvalidRange.Errorf("Illegal value for nsQuota or ssQuota : %d and %d", change.Names, change.Space)
	case change.Type != nil && !ns.Features.TypeQuotas:
		return fault.Disallowed.Errorf("Failed to set quota by storage type because dfs.quota.by.storage.type.enabled is false")
	case change.Type != nil && change.Names != KeepQuota:
		return fault.Disallowed.Errorf("Failed to set quota by storage type because a name quota is given too")
	case change.Type != nil && !slices.Contains(quota.Types[:], *change.Type):
		return fault.InvalidRange.Errorf("Storage of type %s cannot have a quota", change.Type)
	case dir == nil:
		return fault.NotFound.Errorf("Directory does not exist: %s", c.path)
	case !dir.IsDir():
		return fault.IsNotDirectory.Errorf("`%s': Is not a directory", c.path)
	}
	return nil
}

func (change QuotaChange) apply(limits *ndbschema.Amounts) {
	space := &limits.Space
	if change.Type != nil {
		space = &limits.ByType[*change.Type]
	}
	if change.Space != KeepQuota {
		*space = change.Space
	}
	if change.Names != KeepQuota {
		limits.Names = change.Names
	}
}

// limitsOf returns the limits of the target itself.
func limitsOf(c *chain) (ndbschema.Amounts, error) {
	if !c.target().Has(ndbschema.HasQuota) {
		return quota.Unlimited(), nil
	}
	q, err := quota.Load(c.tx, c.target().ID)
	if err != nil {
		return ndbschema.Amounts{}, err
	}
	return q.Limits, nil
}
