package undelete

import (
	"context"
	"errors"
	"slices"

	"herdfs/internal/panics"
	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

// evictionsAtOnce is how many small files are being written to datanodes together.
const evictionsAtOnce = 8

var errEnough = errors.New("enough has left the store")

// An excess is the bytes that should leave each tier of the store. It has none that is not positive.
type excess map[ndbschema.Tier]int64

func (k *Keeper) excessOver(headroom float64) excess {
	e := excess{}
	for _, tier := range []ndbschema.Tier{ndbschema.InMemory, ndbschema.OnDisk} {
		if bytes := k.Namespace.Budget.Excess(tier, headroom); bytes > 0 {
			e[tier] = bytes
		}
	}
	return e
}

func (e excess) tiers() (all []int64) {
	for tier := range e {
		all = append(all, int64(tier))
	}
	return all
}

// relieve takes a block off the excess, and reports whether that needed it.
func (e excess) relieve(b blocks.Block) bool {
	if e[b.Tier] == 0 {
		return false
	}
	if e[b.Tier] -= b.Tier.Tally(b.Length).Bytes; e[b.Tier] <= 0 {
		delete(e, b.Tier)
	}
	return true
}

// RelieveTiers makes room in the store for new small files. Those of the oldest kept trees move
// to datanodes, so nothing is lost. Only a cluster that has none gives the trees up.
func (k *Keeper) RelieveTiers(ctx context.Context) error {
	search, roster := &k.forTiers, k.Roster()
	alone := len(roster.Nodes) == 0
	pressing := k.excessOver(k.Headroom)
	if search.resume(pressing.tiers(), roster.Now); len(pressing) == 0 {
		return nil
	}
	if !alone && (!slices.ContainsFunc(roster.Nodes, roster.Ready) || k.shortageOf(roster).lasts()) {
		return nil
	}
	if next, err := k.oldest(ctx, search.passed, 1); len(next) == 0 {
		return err
	}
	if safe, err := k.Namespace.InSafeMode(ctx); safe || err != nil {
		return err
	}
	if err := k.awaitReclaimed(ctx); err != nil {
		return err
	}
	if _, _, err := k.Namespace.Budget.Refresh(ctx); err != nil {
		return err
	}
	if alone {
		return k.emptyTiers(ctx, k.excessOver(k.Headroom), k.giveUpIfStored)
	}
	// A large tree is walked from its top each time, so it had better be seldom.
	return k.emptyTiers(ctx, k.excessOver(2*k.Headroom), k.evict)
}

// emptyTiers has take relieve an excess from one tree after another.
func (k *Keeper) emptyTiers(ctx context.Context, e excess, take func(context.Context, ndbschema.KeptKey, excess) error) error {
	for kept, err := range ndbschema.KeptTrees.Above(ctx, k.runner, k.forTiers.passed) {
		if err == nil && len(e) > 0 {
			err = take(ctx, kept.KeptKey, e)
		}
		if err != nil || len(e) == 0 {
			return unlessSafeMode(err)
		}
		k.forTiers.passed = &kept.KeptKey
		k.forTiers.narrow(e.tiers())
	}
	return nil
}

func (k *Keeper) evict(ctx context.Context, key ndbschema.KeptKey, e excess) error {
	err := k.eachBlock(ctx, key, blocks.MayStore, func(some []blocks.Block) error {
		var evictions panics.Group
		evictions.SetLimit(evictionsAtOnce)
		for _, b := range some {
			if e.relieve(b) {
				evictions.Go(func() error { return k.Evict(ctx, b.ID) })
			}
		}
		if err := evictions.Wait(); err != nil || len(e) > 0 {
			return err
		}
		return errEnough
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

func (k *Keeper) giveUpIfStored(ctx context.Context, key ndbschema.KeptKey, e excess) error {
	helps := false
	err := k.eachBlock(ctx, key, blocks.MayStore, func(some []blocks.Block) error {
		for _, b := range some {
			helps = e.relieve(b) || helps
		}
		return nil
	})
	if err != nil || !helps {
		return err
	}
	return k.giveUp(ctx, []ndbschema.KeptKey{key}, "small files' budget")
}
