package repair

import (
	"context"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

const (
	// restFactor keeps the reading of a long queue to a small part of the time.
	restFactor = 10
	// ampleRoom is free space for a few blocks of the usual size.
	ampleRoom = 1 << 30
)

// A Tally counts the blocks that are in trouble.
type Tally struct {
	// UnderReplicated includes those that are misplaced or missing, as in Apache.
	UnderReplicated, Corrupt, Missing int64
	// Mendable are under-replicated, and have a replica to copy.
	Mendable int64
	// MissingSingles are missing, and of files with a replication of 1.
	MissingSingles int64
	// LastCopies are one loss from missing. Misplaced are in too few racks or zones.
	LastCopies, Misplaced int64
	// Surplus have more replicas than they need, and Copying have had a copy ordered lately.
	Surplus, Copying int64
	// Deletions counts replicas.
	Deletions int64
}

func (t *Tally) add(r *ndbschema.Repair, onOrder bool) {
	count := func(n *int64, counts bool) {
		if counts {
			*n++
		}
	}
	count(&t.UnderReplicated, r.Trouble <= ndbschema.Missing)
	count(&t.Mendable, r.Trouble < ndbschema.Missing)
	count(&t.LastCopies, r.Trouble == ndbschema.LastCopy)
	count(&t.Corrupt, r.Corrupt > 0)
	count(&t.Missing, r.Trouble == ndbschema.Missing)
	count(&t.MissingSingles, r.Trouble == ndbschema.Missing && r.Wanted == 1)
	count(&t.Misplaced, r.Trouble == ndbschema.Misplaced)
	count(&t.Surplus, r.Trouble == ndbschema.Surplus)
	count(&t.Copying, onOrder && r.Trouble < ndbschema.Missing)
}

// Tally returns the counts of the last review, or nil before the first.
func (c *Crew) Tally() *Tally { return c.tally.Load() }

// review is what [Crew.Review] keeps between rounds.
type review struct {
	began, restUntil time.Time
	readiness        map[int64]int
	share, shares    int
	calling          bool
}

// Review counts the repairs, and examines again those of one share that are due. When a
// storage has become readier or a roll call has ended, so are all that wait, and when one has dropped out, so are
// those with copies on order.
func (c *Crew) Review(ctx context.Context, share, shares int) error {
	began := time.Now()
	if began.Before(c.review.restUntil) {
		return nil
	}
	roster := c.Nodes.Roster()
	readiness, err := c.readiness(ctx, roster)
	if err != nil {
		return err
	}
	calling, err := dal.View(ctx, c.Runner, namespace.InRollCall)
	if err != nil {
		return err
	}
	// Whoever had these blocks may have given them up before it saw the gain.
	gained := share != c.review.share || shares != c.review.shares || calling != c.review.calling
	for id, level := range readiness {
		gained = gained || level > c.review.readiness[id]
	}
	// A short silence may have begun and ended since the last round.
	dropped := slices.ContainsFunc(roster.Nodes, func(n *datanodes.Node) bool { return n.Back.After(c.review.began) })
	for id := range c.review.readiness {
		dropped = dropped || readiness[id] == 0
	}

	tally, queue := new(Tally), c.newQueue((*exam).treatAll)
	var working time.Duration
	var traced []*ndbschema.Repair
	for repair, err := range ndbschema.Repairs.All(ctx, c.Runner) {
		if err != nil {
			return err
		}
		wait := time.UnixMilli(repair.DueAt).Sub(roster.Now)
		due := wait <= 0 || wait > 2*max(longestWait, c.patience()) // or else set by a wrong clock
		waiting := !repair.Offered && repair.Trouble != ndbschema.Missing
		onOrder := roster.Now.Sub(time.UnixMilli(repair.OrderedAt)) < c.patience()
		if tally.add(repair, onOrder); damaged(repair) && len(traced) < mostTraced {
			traced = append(traced, repair)
		}
		if inShare(repair.BlockID, share, shares) && (due || (gained && waiting) || (dropped && onOrder)) {
			started := time.Now()
			if err := queue.add(ctx, repair.BlockID); err != nil {
				return err
			}
			working += time.Since(started)
		}
	}
	if err := c.discountKept(ctx, tally, traced); err != nil {
		return err
	}
	for _, err := range ndbschema.Deletions.All(ctx, c.Runner) {
		if err != nil {
			return err
		}
		tally.Deletions++
	}
	if last := c.tally.Swap(tally); share == 0 && tally.Missing > 0 && (last == nil || tally.Missing > last.Missing) {
		c.Log.WithField("blocks", tally.Missing).Warn("blocks have no sound replica within reach")
	}
	reading := time.Since(began) - working
	if err := queue.flush(ctx); err != nil {
		return err
	}
	c.review = review{began: roster.Now, restUntil: time.Now().Add(restFactor * reading), readiness: readiness, share: share, shares: shares, calling: calling}
	return nil
}

// readiness is 1 for each storage that can take copies, and 2 if it has ample room. In safe
// mode there is none.
func (c *Crew) readiness(ctx context.Context, roster datanodes.Roster) (map[int64]int, error) {
	if safe, err := dal.View(ctx, c.Runner, namespace.SafeMode); safe || err != nil {
		return nil, err
	}
	levels := map[int64]int{}
	for _, n := range roster.Nodes {
		for _, s := range n.Storages {
			if roster.Ready(n) {
				levels[s.ID] = 1 + int(min(1, s.Remaining/ampleRoom))
			}
		}
	}
	return levels, nil
}
