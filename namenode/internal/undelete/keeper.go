// Package undelete decides how long deleted trees are kept: until they expire, or until their
// room is needed. The namespace holds them meanwhile.
//
// All its work follows from the rows, and none from this namenode's retention. So it goes on
// where undelete is off, and any namenode can take it up.
package undelete

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

const (
	// page is how many kept trees one transaction takes.
	page = 64
	// freeingTime is how long after a tree has given way writers go on waiting for its room.
	freeingTime = time.Minute
)

// Config is what a [Keeper] works with.
type Config struct {
	Margins
	Namespace *namespace.Namespace
	Roster    func() datanodes.Roster
	// Evict moves a block from the store to datanodes.
	Evict func(ctx context.Context, blockID int64) error
	Log   logrus.FieldLogger
}

// A Keeper is one namenode's part in that work. Each kind of round runs one at a time.
type Keeper struct {
	Config
	runner *dal.Runner
	// canGive means that there is something to give way, or that something just has.
	canGive atomic.Bool

	forVolumes, forTiers search
	forStore             storeSteps
}

// NewKeeper returns a Keeper whose rounds have yet to be run.
func NewKeeper(config Config) *Keeper {
	return &Keeper{Config: config, runner: config.Namespace.Runner}
}

// Watch keeps [Keeper.MakingRoom] up to date. Call it every second or so, on every namenode.
func (k *Keeper) Watch(ctx context.Context) error {
	total, err := dal.View(ctx, k.runner, ndbschema.KeptTotalsIn)
	if err == nil {
		k.canGive.Store(total.Space > 0 || k.Namespace.Now().Sub(time.UnixMilli(total.GivenUpAt)) < freeingTime)
	}
	return err
}

// MakingRoom reports whether a writer that finds no volume for its block had better wait. It
// does not wait itself.
func (k *Keeper) MakingRoom(roster datanodes.Roster) bool {
	return k.canGive.Load() && k.shortageOf(roster).lasts()
}

// Tend counts the trees that are newly kept, and lets go of those that have expired. It reads
// one page more than is due.
func (k *Keeper) Tend(ctx context.Context) error {
	now := k.Namespace.Now().UnixMilli()
	var failure error // A tree that cannot be counted holds up no other.
	for after := (*ndbschema.KeptCheck)(nil); ; {
		checks, err := dal.View(ctx, k.runner, func(tx *dal.Tx) ([]ndbschema.KeptCheck, error) {
			return ndbschema.KeptChecks.Browse(tx, after, page)
		})
		if err != nil {
			return err
		}
		fresh, expired, err := k.sortDue(ctx, checks, now)
		if err != nil {
			return err
		}
		err = errors.Join(k.Namespace.Expire(ctx, expired), k.Namespace.CountKept(ctx, fresh))
		if failure == nil {
			failure = unlessSafeMode(err)
		}
		if len(fresh)+len(expired) < page || errors.Is(err, fault.SafeMode) {
			return failure
		}
		after = &checks[page-1]
	}
}

// sortDue tells the trees that are to be counted from those that have expired. One that has never
// been counted expires all the same, or damage to its rows would keep it for ever.
func (k *Keeper) sortDue(ctx context.Context, checks []ndbschema.KeptCheck, now int64) (fresh, expired []ndbschema.KeptKey, _ error) {
	var uncounted []ndbschema.KeptKey
	for _, check := range checks {
		switch {
		case check.DueAt > now:
		case check.DueAt == check.DeletedAt:
			uncounted = append(uncounted, check.KeptKey)
		default:
			expired = append(expired, check.KeptKey)
		}
	}
	if len(uncounted) == 0 {
		return nil, expired, nil
	}
	rows, err := dal.View(ctx, k.runner, func(tx *dal.Tx) ([]*ndbschema.Kept, error) { return ndbschema.KeptTrees.GetAll(tx, uncounted) })
	for i, kept := range rows {
		if kept != nil && kept.ExpiresAt <= now {
			expired = append(expired, uncounted[i])
		} else {
			fresh = append(fresh, uncounted[i])
		}
	}
	return fresh, expired, err
}

// unlessSafeMode is for work that waits for safe mode to end.
func unlessSafeMode(err error) error {
	if errors.Is(err, fault.SafeMode) {
		return nil
	}
	return err
}

// giveUp leaves a record of each tree that goes before its time.
func (k *Keeper) giveUp(ctx context.Context, keys []ndbschema.KeptKey, short string) error {
	gone, err := k.Namespace.GiveUp(ctx, keys)
	for _, kept := range gone {
		k.Log.WithFields(logrus.Fields{"path": kept.Path, "id": kept.Inode, "deleted": time.UnixMilli(kept.DeletedAt).UTC(), "short": short}).
			Warn("a deleted tree has given way, and can no longer be restored")
	}
	return err
}

// oldest returns the first few kept trees, above after if that is set.
func (k *Keeper) oldest(ctx context.Context, after *ndbschema.KeptKey, limit int) ([]ndbschema.Kept, error) {
	return dal.View(ctx, k.runner, func(tx *dal.Tx) ([]ndbschema.Kept, error) { return ndbschema.KeptTrees.Browse(tx, after, limit) })
}
