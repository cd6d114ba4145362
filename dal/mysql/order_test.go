package mysql_test

import (
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/storetest"
)

// Without InOrder, NDB deadlocks here within a few rounds.
func TestKeysAreLockedInOrder(t *testing.T) {
	store := open(t, storetest.Database(t, layouts), mysql.Options{})
	for _, layout := range layouts {
		var keys []dal.Key
		var writes []dal.Write
		for n := -6; n < 6; n++ {
			keys = append(keys, nthKey(layout, 5*n))
			writes = append(writes, dal.Write{Action: dal.Insert, Key: nthKey(layout, 5*n), Row: layout.EncodeRow()})
		}
		check(t, commit(t, store, writes...))
		slices.Sort(keys)
		together := []dal.Step{{Lock: dal.Exclusive, Keys: keys, InOrder: true}}
		var singly []dal.Step
		for key := range slices.Chunk(keys, 1) {
			singly = append(singly, dal.Step{Lock: dal.Exclusive, Keys: key})
		}

		var group errgroup.Group
		for _, steps := range [][]dal.Step{together, together, singly} {
			group.Go(func() error {
				for range 20 {
					txn, err := store.Begin(t.Context())
					if err != nil {
						return err
					}
					_, err = txn.Read(t.Context(), steps...)
					if txn.Rollback(); err != nil {
						return err
					}
				}
				return nil
			})
		}
		if err := group.Wait(); err != nil {
			t.Errorf("%s: %v", layout.Name, err)
		}
	}
}
