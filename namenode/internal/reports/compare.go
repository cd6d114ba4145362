package reports

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// ErrForgotten ends a comparison that [Recorder.Forget] has overtaken. The storage must
// report again.
var ErrForgotten = errors.New("the storage was given up for lost during its report")

// A Comparison is a whole report of one storage. It is over once every bucket that it
// wants has been reconciled. It is not safe for concurrent use.
type Comparison struct {
	Tally
	// Storage is the row as the comparison found it.
	Storage ndbschema.Storage
	// FullCheck means that no hash is taken on trust.
	FullCheck bool
	// RowsRead counts the replicas' rows that have been compared.
	RowsRead int
	// Wanted are the buckets that have yet to come, in rising order.
	Wanted []int

	epoch int64
}

// A Tally counts what a report has found.
type Tally struct {
	// Mismatches are buckets whose hashes differed between the two sides, and Differences
	// the replicas that did.
	Mismatches, Differences int
	// Repairs are stored hashes that disagreed with the stored rows.
	Repairs int
}

// Compare begins a report of the hashes that a storage has, for the owner of an epoch. If
// it wants no bucket, it is over, and has read no replica's row.
func (r *Recorder) Compare(ctx context.Context, storage ndbschema.Storage, epoch int64, theirs *buckets.Hashes) (c *Comparison, err error) {
	err = r.inTurn(ctx, storage, func() (err error) {
		if c, err = r.compare(ctx, storage, epoch, theirs); err != nil {
			return err
		}
		return r.advance(ctx, c, nil, nil)
	})
	return c, err
}

// Reconcile records that some buckets hold exactly these replicas. It passes over those
// that c does not want, so a call that is repeated cannot undo later changes.
func (r *Recorder) Reconcile(ctx context.Context, c *Comparison, named []int, held []blocklist.Replica) error {
	if !slices.IsSorted(named) {
		return fault.InvalidArgument.Errorf("the buckets are out of order")
	}
	for _, replica := range held {
		if !contains(named, r.Bucket(replica.ID)) {
			return fault.InvalidArgument.Errorf("block %d is in none of the buckets that are named", replica.ID)
		}
	}
	return r.inTurn(ctx, c.Storage, func() error {
		come := slices.DeleteFunc(slices.Clone(c.Wanted), func(bucket int) bool { return !contains(named, bucket) })
		return r.advance(ctx, c, come, held)
	})
}

// Full records that a storage holds exactly these replicas. It hashes them first, and so
// reads only the buckets that differ.
func (r *Recorder) Full(ctx context.Context, storage ndbschema.Storage, epoch int64, held []blocklist.Replica) (c *Comparison, err error) {
	theirs := r.NewHashes()
	for _, replica := range held {
		theirs.Add(replica)
	}
	err = r.inTurn(ctx, storage, func() (err error) {
		if c, err = r.compare(ctx, storage, epoch, theirs); err != nil {
			return err
		}
		return r.advance(ctx, c, slices.Clone(c.Wanted), held)
	})
	return c, err
}

func (r *Recorder) compare(ctx context.Context, storage ndbschema.Storage, epoch int64, theirs *buckets.Hashes) (*Comparison, error) {
	c := &Comparison{epoch: epoch}
	ours, err := dal.View(ctx, r.runner, func(tx *dal.Tx) (_ []ndbschema.BucketHash, err error) {
		if c.Storage, err = loadStorage(tx, storage.StorageKey); err != nil {
			return nil, err
		}
		return r.hashes(tx, storage.ID)
	})
	if err != nil {
		return nil, err
	}
	if c.Storage.Forgotten {
		// The hashes stand still only once that work has been stopped.
		if err := r.amend(ctx, storage, func(s *ndbschema.Storage) error { s.Forgotten = false; return nil }); err != nil {
			return nil, err
		}
		return r.compare(ctx, storage, epoch, theirs)
	}
	c.FullCheck = r.now().Sub(time.UnixMilli(c.Storage.CheckedAt)).Abs() >= r.checkInterval
	for bucket := range ours {
		differs := ours[bucket].Hash != theirs.Sum(bucket)
		if differs {
			c.Mismatches++
		}
		if differs || c.FullCheck {
			c.Wanted = append(c.Wanted, bucket)
		}
	}
	return c, nil
}

// advance reconciles some of the wanted buckets, and notes the report if they were the last.
func (r *Recorder) advance(ctx context.Context, c *Comparison, come []int, held []blocklist.Replica) error {
	if err := r.reconcile(ctx, c, come, held); err != nil {
		return err
	}
	c.Wanted = slices.DeleteFunc(c.Wanted, func(bucket int) bool { return contains(come, bucket) })
	if len(c.Wanted) > 0 {
		return nil
	}
	now := r.now()
	return r.amend(ctx, c.Storage, func(s *ndbschema.Storage) error {
		if s.Forgotten {
			return ErrForgotten
		}
		if s.ReportedIn, s.ReportedAt = c.epoch, now.UnixMilli(); c.FullCheck {
			s.CheckedAt = now.UnixMilli()
		}
		return nil
	})
}

func contains(sorted []int, bucket int) bool {
	_, found := slices.BinarySearch(sorted, bucket)
	return found
}

func loadStorage(tx *dal.Tx, key ndbschema.StorageKey) (row ndbschema.Storage, err error) {
	found, err := ndbschema.Storages.GetInto(tx, key, &row)
	if err == nil && !found {
		err = fmt.Errorf("datanode %d has no storage %q", key.Datanode, key.UUID)
	}
	return row, err
}

// amend changes a storage's row.
func (r *Recorder) amend(ctx context.Context, storage ndbschema.Storage, change func(*ndbschema.Storage) error) error {
	return r.runner.Update(ctx, func(tx *dal.Tx) error {
		old, err := loadStorage(tx, storage.StorageKey)
		if err != nil {
			return err
		}
		row := old
		if err = change(&row); row != old {
			ndbschema.Storages.Put(tx, &row)
		}
		return err
	})
}
