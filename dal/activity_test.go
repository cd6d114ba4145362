package dal_test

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
	"herdfs/internal/storetest"
)

type tick struct{ ID int64 }

var ticks = dal.NewTable(dal.TableSpec[int64, tick]{
	ID: 1, Name: "ticks",
	KeyOf:  func(t *tick) *int64 { return &t.ID },
	Key:    func(id *int64, c *dal.Columns) { c.Int("id", id) },
	Values: func(*tick, *dal.Columns) {},
})

func TestBatchesBacklogAndRetriesAreTold(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		outcomes := make(chan error)
		store := storetest.Gated(ndbrules.New(1, ndbrules.Options{}), func(_ context.Context, steps []dal.Step) error {
			if steps != nil {
				return nil
			}
			return <-outcomes // of a commit
		})
		var mu sync.Mutex
		var commits []dal.Batch
		runner := dal.NewRunner(store, dal.Options{OnBatch: func(b dal.Batch) {
			mu.Lock()
			defer mu.Unlock()
			if b.Writes {
				commits = append(commits, b)
			}
		}})
		defer runner.Close()
		var writers sync.WaitGroup
		for id := range int64(4) {
			writers.Go(func() {
				err := runner.Update(t.Context(), func(tx *dal.Tx) error {
					ticks.Insert(tx, &tick{id})
					return nil
				})
				if err != nil {
					t.Error(err)
				}
			})
			synctest.Wait()
		}
		if reads, updates := runner.Backlog(); reads != 0 || updates != 3 {
			t.Errorf("%d reads and %d updates wait, want 0 and 3", reads, updates)
		}
		time.Sleep(time.Second)
		outcomes <- dal.ErrConflict
		synctest.Wait()
		close(outcomes)
		writers.Wait()

		same := func(a, b dal.Batch) bool { return a.Size == b.Size && a.Took == b.Took && errors.Is(a.Err, b.Err) }
		want := []dal.Batch{{Size: 1, Took: time.Second, Err: dal.ErrConflict}, {Size: 3}, {Size: 1}}
		if !slices.EqualFunc(commits, want, same) || runner.Retries() != 1 {
			t.Errorf("the batches were %v, with %d retries; want %v and 1", commits, runner.Retries(), want)
		}
	})
}
