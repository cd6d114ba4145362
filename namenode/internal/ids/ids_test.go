package ids

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
)

func TestPoolsNeverOverlap(t *testing.T) {
	store := ndbrules.New(1, ndbrules.Options{UnknownRate: 0.3})
	defer func() { _ = store.Close() }()
	const size, takers, takes = rangeSize/3 + 1, 6, 10
	pools := []*Pool{NewPool(dal.NewRunner(store, dal.Options{}), Blocks), NewPool(dal.NewRunner(store, dal.Options{}), Blocks)}
	firsts := make([]int64, takers*takes)
	var workers sync.WaitGroup
	for w := range takers {
		workers.Go(func() {
			for i := range takes {
				var err error
				if firsts[w*takes+i], err = pools[w%2].Take(t.Context(), size); err != nil {
					t.Error(err)
				}
			}
		})
	}
	workers.Wait()
	pools[0].Wait()
	pools[1].Wait()
	slices.Sort(firsts)
	for i, floor := 0, Blocks.first; i < len(firsts); i, floor = i+1, firsts[i]+size {
		if firsts[i] < floor {
			t.Fatalf("ids from %d were issued, and those below %d are taken", firsts[i], floor)
		}
	}
}

// slowDisk is a store whose commits reach the disk when the test says.
type slowDisk struct {
	dal.Store
	synced chan error
}

func (s slowDisk) Sync(context.Context) error { return <-s.synced }

func TestARangeIsUsedOnlyOnceItIsOnDisk(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		store := slowDisk{ndbrules.New(1, ndbrules.Options{}), make(chan error)}
		pool := NewPool(dal.NewRunner(store, dal.Options{}), Inodes)
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		if id, err := pool.Take(ctx, 1); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("before the sync: %d, %v", id, err)
		}

		store.synced <- dal.ErrUnavailable
		synctest.Wait()
		go func() { store.synced <- nil }()
		// The failure was in the background, and the store has come back since.
		if id, err := pool.Take(t.Context(), 1); id != Inodes.first+rangeSize || err != nil {
			t.Fatalf("after a failed sync and a good one: %d, %v", id, err)
		}
	})
}

// forgetful is a store that restarts, unseen, between a commit and the next sync.
type forgetful struct {
	*ndbrules.Store
	once sync.Once
}

func (s *forgetful) Sync(ctx context.Context) error {
	s.once.Do(func() { s.Restart(0) })
	return s.Store.Sync(ctx)
}

func TestARangeThatARestartHasTakenIsNotUsed(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		store := &forgetful{Store: ndbrules.New(1, ndbrules.Options{CheckpointInterval: 2 * time.Second})}
		var firsts [2]int64
		for i := range firsts {
			var err error
			if firsts[i], err = NewPool(dal.NewRunner(store, dal.Options{}), Blocks).Take(t.Context(), 1); err != nil {
				t.Fatal(err)
			}
		}
		if firsts[0] == firsts[1] {
			t.Errorf("two pools have issued the id %d", firsts[0])
		}
	})
}
