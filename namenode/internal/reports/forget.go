package reports

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/ndbschema"
)

var errReturned = errors.New("the storage has begun to report again")

// Forget removes all that a lost storage has reported, as an empty report would, and sets
// its ReportedIn to 0. Any namenode may call it, and may call it again to finish the work
// of one that died.
//
// If the storage reports meanwhile, Forget stops, and leaves the rest to that report.
func (r *Recorder) Forget(ctx context.Context, storage ndbschema.Storage) error {
	err := r.amend(ctx, storage, func(s *ndbschema.Storage) error {
		s.Forgotten, s.ReportedIn = true, 0
		return nil
	})
	if err != nil {
		return err
	}
	whileLost := dal.WithFence(ctx, func(tx *dal.Tx) error {
		row, err := loadStorage(tx, storage.StorageKey)
		if err == nil && !row.Forgotten {
			return errReturned
		}
		return err
	})
	all := make([]int, r.Buckets())
	for bucket := range all {
		all[bucket] = bucket
	}
	if err = r.reconcile(whileLost, &Comparison{Storage: storage}, all, nil); errors.Is(err, errReturned) {
		return nil
	}
	return err
}
