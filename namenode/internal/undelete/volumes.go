package undelete

import (
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// RelieveVolumes gives up the oldest of the trees that have replicas on volumes that are short,
// until that will have ended the shortage.
func (k *Keeper) RelieveVolumes(ctx context.Context) error {
	short := k.resumeForVolumes()
	if !short.lasts() {
		return nil
	}
	// No room would come of it yet.
	if keeps, err := dal.View(ctx, k.runner, namespace.KeepsReplicas); keeps || err != nil {
		return err
	}
	if next, err := k.oldest(ctx, k.forVolumes.passed, 1); len(next) == 0 {
		return err
	}
	if err := k.awaitFreed(ctx, short.volumes()); err != nil {
		return err
	}
	short = k.resumeForVolumes()
	// The first tree may be all that it takes, and the next may be slow to weigh.
	for limit := 1; short.lasts(); limit = min(2*limit, page) {
		trees, err := k.oldest(ctx, k.forVolumes.passed, limit)
		if len(trees) == 0 {
			return err
		}
		loads, err := k.weigh(ctx, trees)
		if err != nil {
			return err
		}
		var going []ndbschema.KeptKey
		var passed *ndbschema.KeptKey
		for i := 0; i < len(trees) && short.lasts(); i++ {
			if passed = &trees[i].KeptKey; short.relieve(loads[i]) {
				going = append(going, *passed)
			}
		}
		if err := k.giveUp(ctx, going, "datanodes"); err != nil {
			return unlessSafeMode(err)
		}
		k.forVolumes.passed = passed
		k.forVolumes.narrow(short.volumes())
	}
	return nil
}

// resumeForVolumes judges nothing while datanodes are still finding this namenode.
func (k *Keeper) resumeForVolumes() (short shortage) {
	roster := k.Roster()
	if !slices.ContainsFunc(roster.Nodes, roster.Awaited) {
		short = k.shortageOf(roster)
	}
	k.forVolumes.resume(short.volumes(), roster.Now)
	return short
}

// weigh returns where each tree's replicas are.
func (k *Keeper) weigh(ctx context.Context, trees []ndbschema.Kept) ([]load, error) {
	loads := make([]load, len(trees))
	var walks panics.Group
	for i, kept := range trees {
		loads[i] = load{}
		walks.Go(func() error {
			return k.eachBlock(ctx, kept.KeptKey, func(*ndbschema.Inode) bool { return true }, func(some []blocks.Block) error {
				for _, b := range some {
					for _, replica := range b.Replicas {
						loads[i][replica.Storage] += max(replica.Length, b.Length)
					}
				}
				return nil
			})
		})
	}
	return loads, walks.Wait()
}
