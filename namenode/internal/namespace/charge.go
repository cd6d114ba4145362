package namespace

import (
	"slices"

	"herdfs/namenode/internal/quota"
	"herdfs/ndbschema"
)

// A quota's row is changed by the very transaction that changes what it counts, so it
// is exact whichever namenodes write. A batch writes the row once.

// save stores a change to the target, which stays where it is. It refuses one that
// takes a quota past its limit.
func (c *chain) save() error { return c.saveCharging(c.charge) }

// saveRegardless is [chain.save] for what has happened already, and cannot be refused.
func (c *chain) saveRegardless() error { return c.saveCharging(c.chargeRegardless) }

func (c *chain) saveCharging(charge func(quota.Usage) error) error {
	if store(c.tx, c.lowest); len(c.marks) == 0 {
		return nil
	}
	before := c.charged
	c.charged = quota.Of(c.lowest)
	return charge(c.charged.Minus(before))
}

// checkRoomFor refuses unless quotas could set some more bytes aside for the target, which
// has none set aside. The caller then stores it with [chain.saveRegardless].
func (c *chain) checkRoomFor(bytes int64) error {
	if !anyQuota(c.marks) {
		return nil
	}
	file := c.target()
	file.Reserved = bytes
	defer func() { file.Reserved = 0 }()
	return c.save()
}

// charge counts a change at the end of the chain against the quotas above, and refuses
// if one of them has no room for it.
func (c *chain) charge(change quota.Usage) error { return c.chargeJudging(change, 0) }

func (c *chain) chargeRegardless(change quota.Usage) error { return c.chargeJudging(change, c.depth) }

// refund takes what has left the end of the chain off the quotas above.
func (c *chain) refund(gone quota.Usage) error { return c.chargeRegardless(quota.Usage{}.Minus(gone)) }

// chargeJudging is [chain.charge], where only the quotas from a depth down may refuse.
func (c *chain) chargeJudging(change quota.Usage, fromDepth int) error {
	for _, m := range slices.Backward(c.marks) {
		if m.hasQuota && change != (quota.Usage{}) {
			q, err := quota.Load(c.tx, m.id)
			if err != nil {
				return err
			}
			q.Below = ndbschema.Usage(quota.Usage(q.Below).Plus(change))
			if m.depth >= fromDepth {
				if err := quota.Check(q, m.effectivePolicy(), change, c.path[:m.depth]); err != nil {
					return err
				}
			}
			ndbschema.Quotas.Put(c.tx, q)
		}
		change = change.Under(m.policy)
	}
	return nil
}

func anyQuota(marks []mark) bool {
	return slices.ContainsFunc(marks, func(m mark) bool { return m.hasQuota })
}
