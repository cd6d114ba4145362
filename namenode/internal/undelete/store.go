package undelete

import (
	"context"
	"time"

	"herdfs/ndbschema"
)

// No store says how much it lacks, or how much a delete will free. So trees go in steps, each twice
// the last, with a pause for the store to find its room.
const (
	firstStep = 1000 // inodes
	lastStep  = 1 << 30
	stepPause = 15 * time.Second
)

// storeSteps are those of one shortage.
type storeSteps struct {
	size int64
	// reclaimed is when the last of them was found to be, or zero until then.
	reclaimed time.Time
}

// RelieveStore gives up the oldest trees for as long as the store refuses writes.
func (k *Keeper) RelieveStore(ctx context.Context) error {
	steps := &k.forStore
	if k.runner.Room() == nil {
		*steps = storeSteps{}
		return nil
	}
	if steps.reclaimed.IsZero() {
		if err := k.awaitReclaimed(ctx); err != nil {
			return err
		}
		steps.reclaimed = k.Namespace.Now()
	}
	if k.Namespace.Now().Sub(steps.reclaimed) < stepPause {
		return nil
	}
	size := min(max(firstStep, 2*steps.size), lastStep)
	for left := size; left > 0 && k.runner.Room() != nil; {
		trees, err := k.oldest(ctx, nil, page)
		if len(trees) == 0 {
			return err
		}
		var going []ndbschema.KeptKey
		for i := 0; i < len(trees) && left > 0; i++ {
			if going, left = append(going, trees[i].KeptKey), left-trees[i].Names; !trees[i].Counted() {
				left = 0 // It may be of any size.
			}
		}
		if err := k.giveUp(ctx, going, "metadata store"); err != nil {
			return unlessSafeMode(err)
		}
		*steps = storeSteps{size: size}
	}
	return nil
}
