package repair

import (
	"context"
	"maps"
	"time"

	"herdfs/ndbschema"
)

// restFactor keeps the reading of a long queue to a small part of the time.
const restFactor = 10

// A Tally counts the blocks that are in trouble.
type Tally struct {
	// UnderReplicated includes those that are misplaced or missing, as in Apache.
	UnderReplicated, Corrupt, Missing int64
	// MissingSingles are missing, and of files with a replication of 1.
	MissingSingles int64
	// Deletions counts replicas.
	Deletions int64
}

func (t *Tally) add(r *ndbschema.Repair) {
	count := func(n *int64, counts bool) {
		if counts {
			*n++
		}
	}
	count(&t.UnderReplicated, r.Trouble <= ndbschema.Missing)
	count(&t.Corrupt, r.Corrupt > 0)
	count(&t.Missing, r.Trouble == ndbschema.Missing)
	count(&t.MissingSingles, r.Trouble == ndbschema.Missing && r.Wanted == 1)
}

// Tally returns the counts of the last review, or nil before the first.
func (c *Crew) Tally() *Tally { return c.tally.Load() }

// review is what [Crew.Review] keeps between rounds.
type review struct {
	restUntil time.Time
	// targets are the storages that could take copies.
	targets map[int64]bool
}

// Review counts the repairs, and examines again those of one share that are due. When a
// storage has become able to take copies, so are all that wait for one.
func (c *Crew) Review(ctx context.Context, share, shares int) error {
	began := time.Now()
	if began.Before(c.review.restUntil) {
		return nil
	}
	roster, targets := c.Nodes.Roster(), map[int64]bool{}
	for _, n := range roster.Nodes {
		for _, s := range n.Storages {
			targets[s.ID] = takesCopies(roster, n)
		}
	}
	maps.DeleteFunc(targets, func(_ int64, takes bool) bool { return !takes })
	gained := false
	for id := range targets {
		gained = gained || !c.review.targets[id]
	}

	tally, queue := new(Tally), c.newQueue((*exam).treatAll)
	var working time.Duration
	for repair, err := range ndbschema.Repairs.All(ctx, c.Runner) {
		if err != nil {
			return err
		}
		tally.add(repair)
		wait := time.UnixMilli(repair.DueAt).Sub(roster.Now)
		due := wait <= 0 || wait > 2*max(longestWait, c.Patience) // or else set by a wrong clock
		if inShare(repair.BlockID, share, shares) && (due || (gained && !repair.Offered && repair.Trouble < ndbschema.Missing)) {
			started := time.Now()
			if err := queue.add(ctx, repair.BlockID); err != nil {
				return err
			}
			working += time.Since(started)
		}
	}
	for _, err := range ndbschema.Deletions.All(ctx, c.Runner) {
		if err != nil {
			return err
		}
		tally.Deletions++
	}
	c.tally.Store(tally)
	reading := time.Since(began) - working
	if err := queue.flush(ctx); err != nil {
		return err
	}
	c.review = review{restUntil: time.Now().Add(restFactor * reading), targets: targets}
	return nil
}
