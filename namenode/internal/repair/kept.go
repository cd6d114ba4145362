package repair

import (
	"context"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// Deleting a damaged file is how an operator clears the count of missing and corrupt blocks. So
// those leave out the blocks of kept trees, which no list of files would explain.
const (
	// mostTraced bounds the damaged blocks that one review traces to their trees. Any more count as live.
	mostTraced   = 4096
	tracedAtOnce = 256
)

func damaged(r *ndbschema.Repair) bool { return r.Trouble == ndbschema.Missing || r.Corrupt > 0 }

// discountKept takes the damage of those repairs off a tally whose blocks are in kept trees.
func (c *Crew) discountKept(ctx context.Context, t *Tally, repairs []*ndbschema.Repair) error {
	if len(repairs) == 0 {
		return nil
	}
	if total, err := dal.View(ctx, c.Runner, ndbschema.KeptTotalsIn); total.Entries == 0 {
		return err
	}
	kept := make([]bool, len(repairs))
	var traces panics.Group
	traces.SetLimit(tracedAtOnce)
	for i, repair := range repairs {
		traces.Go(func() (err error) {
			kept[i], err = dal.View(ctx, c.Runner, func(tx *dal.Tx) (bool, error) {
				ref, err := ndbschema.BlockRefs.Get(tx, repair.BlockID)
				if ref == nil {
					return false, err
				}
				return namespace.IsKept(tx, ref.Key.Inode)
			})
			return err
		})
	}
	err := traces.Wait()
	var theirs Tally
	for i, repair := range repairs {
		if kept[i] {
			theirs.add(repair, false)
		}
	}
	t.Missing, t.MissingSingles, t.Corrupt = t.Missing-theirs.Missing, t.MissingSingles-theirs.MissingSingles, t.Corrupt-theirs.Corrupt
	return err
}
