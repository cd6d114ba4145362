package ndbrules_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
)

func TestARestartLosesTheCommitsSinceTheLastCheckpoint(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		s := ndbrules.New(1, ndbrules.Options{CheckpointInterval: 2 * time.Second})
		began := time.Now()
		time.Sleep(time.Second / 2)
		check(t, begin(t, s).Commit(t.Context(), []dal.Write{insert(a)}))
		check(t, s.Sync(t.Context()))
		if took := time.Since(began); took != 2*time.Second {
			t.Errorf("the sync returned after %v", took)
		}
		check(t, begin(t, s).Commit(t.Context(), []dal.Write{insert(b)}))
		used := s.Used()
		time.Sleep(2 * time.Second)
		check(t, begin(t, s).Commit(t.Context(), []dal.Write{{Action: dal.Delete, Key: a}, insert(c), insert(c + "0")}))
		time.Sleep(2*time.Second - 1)
		s.Restart(0)
		got := look(t, s, keys(dal.Shared, a)) + " " + look(t, s, keys(dal.Shared, b)) + " " +
			look(t, s, dal.Step{Range: dal.Range{Prefix: "t", After: b, Limit: 1}})
		if got != "found found missing" || s.Used() != used {
			t.Errorf("the rows are %s, in %d bytes where there were %d", got, s.Used(), used)
		}
	})
}

func TestARestartEndsWhatIsUnderWay(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		s := ndbrules.New(1, ndbrules.Options{CheckpointInterval: time.Second})
		check(t, begin(t, s).Commit(t.Context(), []dal.Write{insert(a)}))
		check(t, s.Sync(t.Context()))
		holder := begin(t, s, keys(dal.Exclusive, a))
		waiter := start(t, s, keys(dal.Shared, a))
		synced := make(chan error)
		go func() { synced <- s.Sync(t.Context()) }()
		synctest.Wait()

		s.Restart(time.Minute)
		time.Sleep(time.Minute - 1)
		_, beginErr := s.Begin(t.Context())
		_, readErr := s.Read(t.Context(), keys(dal.Unlocked, a))
		syncErr := s.Sync(t.Context())
		time.Sleep(time.Nanosecond)
		if got := look(t, s, keys(dal.Exclusive, a)); got != "found" {
			t.Errorf("a row that was locked is %s", got)
		}
		for i, err := range []error{<-waiter, <-synced, beginErr, readErr, syncErr, holder.Commit(t.Context(), []dal.Write{insert(b)})} {
			if !errors.Is(err, dal.ErrUnavailable) {
				t.Errorf("call %d returned %v", i, err)
			}
		}
	})
}

func TestWithoutCheckpointsARestartKeepsEvenACommitThatIsHalfShown(t *testing.T) {
	var s *ndbrules.Store
	s = ndbrules.New(1, ndbrules.Options{AfterRow: func(dal.Key) { s.Restart(0) }})
	check(t, begin(t, s).Commit(t.Context(), []dal.Write{insert(a), insert(b)}))
	if got := look(t, s, keys(dal.Shared, a)) + " " + look(t, s, keys(dal.Shared, b)); got != "found found" {
		t.Errorf("the rows are %s", got)
	}
}
