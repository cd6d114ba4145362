package standings

import (
	"context"
	"errors"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

var errBack = errors.New("the storage's standing has changed")

// A Forgetter removes the rows of storages that have been lost for long. Until then they
// are kept, so that a datanode which comes back need send only hashes.
type Forgetter struct {
	Runner *dal.Runner
	Now    func() time.Time
	After  time.Duration
	// Replicas removes a storage's replicas, as an empty report would.
	Replicas func(context.Context, ndbschema.Storage) error
}

// Round is for the leader.
func (f *Forgetter) Round(ctx context.Context) error {
	for watch, err := range ndbschema.Watches.All(ctx, f.Runner) {
		if err == nil && watch.Lost && !watch.Absent && !watch.Forgotten && watch.Duty != ndbschema.Maintenance && f.Now().Sub(time.UnixMilli(watch.Since)) >= f.After {
			err = f.forget(ctx, watch)
		}
		if err != nil && !errors.Is(err, errBack) {
			return err
		}
	}
	return nil
}

func (f *Forgetter) forget(ctx context.Context, seen *ndbschema.Watch) error {
	ctx = dal.WithFence(ctx, func(tx *dal.Tx) error {
		watch, err := ndbschema.Watches.Get(tx, seen.Storage)
		if err == nil && (watch == nil || watch.Since != seen.Since) {
			return errBack
		}
		return err
	})

	for storage, err := range ndbschema.Storages.Partition(ctx, f.Runner, seen.Datanode) {
		if err == nil && storage.ID == seen.Storage {
			err = f.Replicas(ctx, *storage)
		}
		if err != nil {
			return err
		}
	}
	isOnIt := func(d *ndbschema.Deletion) bool { return d.Storage == seen.Storage }
	if err := ndbschema.Deletions.PruneAmong(ctx, f.Runner, ndbschema.Deletions.Partition(ctx, f.Runner, seen.Datanode), isOnIt); err != nil {
		return err
	}
	// Offers are hints. Those that a working volume still deserves are made again.
	offers := ndbschema.CopyOffers.Partition(ctx, f.Runner, seen.Datanode)
	if err := ndbschema.CopyOffers.PruneAmong(ctx, f.Runner, offers, func(*ndbschema.CopyOffer) bool { return true }); err != nil {
		return err
	}
	return f.Runner.Update(ctx, func(tx *dal.Tx) error {
		watch, err := ndbschema.Watches.Get(tx, seen.Storage)
		if watch != nil {
			watch.Forgotten = true
			ndbschema.Watches.Put(tx, watch)
		}
		return err
	})
}
