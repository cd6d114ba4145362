package dal_test

// The part of the conformance suite that needs several callers at once.

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
)

// confTransact locks by steps and commits what change makes of the results. It
// starts again after a conflict.
func confTransact(ctx context.Context, s dal.Store, steps []dal.Step, change func([]dal.Result) []dal.Write) error {
	for {
		tx, err := s.Begin(ctx)
		if err != nil {
			return err
		}
		results, err := tx.Read(ctx, steps...)
		if err == nil {
			err = tx.Commit(ctx, change(results))
		}
		if !errors.Is(err, dal.ErrConflict) {
			return err
		}
	}
}

// confCount returns the count in a counter's row, or -1.
func confCount(row dal.Row) int64 {
	values, err := confCounters.DecodeRow(nil, row)
	if err != nil {
		return -1
	}
	return values[0].Int
}

// confRace calls write once, and read over and over until that has returned.
func confRace(t *testing.T, write, read func() error) {
	t.Helper()
	var group errgroup.Group
	var done atomic.Bool
	group.Go(func() error {
		defer done.Store(true)
		return write()
	})
	for range 2 {
		group.Go(func() error {
			for last := false; !last; runtime.Gosched() {
				last = done.Load()
				if err := read(); err != nil && !errors.Is(err, dal.ErrConflict) {
					return err
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
}

func TestConformanceLocksExclude(t *testing.T) {
	t.Parallel()
	confEach(t, func(t *testing.T, s confStore) {
		// Each attempt has a row of its own, so that none merely queues behind another.
		rows := make([]dal.Write, 9)
		for i := range rows {
			rows[i] = confName(int64(i), "a", 1)
		}
		s.commit(rows...)
		scan := func(lock dal.Lock, w dal.Write) dal.Step {
			return dal.Step{Lock: lock, Range: dal.Range{Prefix: w.Key[:9], Limit: 10}}
		}
		read := func(step dal.Step) error {
			_, err := s.Read(t.Context(), confStep(dal.Unlocked, rows[0]), step)
			return err
		}
		holder := s.begin(
			confStep(dal.Exclusive, rows[:3]...), scan(dal.Exclusive, rows[3]),
			confStep(dal.Shared, rows[4:8]...), scan(dal.Shared, rows[8]))

		var group sync.WaitGroup
		for name, attempt := range map[string]func() error{
			"sharing an exclusive key":         func() error { return read(confStep(dal.Shared, rows[0])) },
			"taking an exclusive key":          func() error { return read(confStep(dal.Exclusive, rows[1], confName(99, "", 0))) },
			"scanning an exclusive key":        func() error { return read(scan(dal.Shared, rows[2])) },
			"sharing an exclusive range's row": func() error { return read(confStep(dal.Shared, rows[3])) },
			"taking a shared key":              func() error { return read(confStep(dal.Exclusive, rows[4])) },
			"scanning a shared key":            func() error { return read(scan(dal.Exclusive, rows[5])) },
			"replacing a shared key":           func() error { return s.tryCommit(confAs(dal.Replace, confName(6, "a", 2))) },
			"deleting a shared key":            func() error { return s.tryCommit(confAs(dal.Delete, rows[7])) },
			"deleting a shared range's row":    func() error { return s.tryCommit(confAs(dal.Delete, rows[8]), confCounter(1, 1)) },
		} {
			group.Go(func() {
				if err := attempt(); !errors.Is(err, dal.ErrConflict) {
					t.Errorf("%s: got %v, want a conflict", name, err)
				}
			})
		}
		s.want(dal.Unlocked, rows...)
		s.wantScan(dal.Unlocked, dal.Range{Prefix: confNames.Prefix(), Limit: 100}, rows)
		group.Wait()

		holder.Rollback()
		s.want(dal.Exclusive, rows...)
		s.want(dal.Exclusive, confAs(dal.Delete, confCounter(1, 1)))
	})
}

func TestConformanceDeadlockEnds(t *testing.T) {
	t.Parallel()
	confEach(t, func(t *testing.T, s confStore) {
		a, b := confCounter(1, 0), confCounter(2, 0)
		s.commit(a, b)
		first, second := s.begin(confStep(dal.Exclusive, a)), s.begin()
		if _, err := second.Read(t.Context(), confStep(dal.Exclusive, b)); err != nil {
			confWantError(t, "a store that locks more than it was asked to", err, dal.ErrConflict)
			return
		}

		errs := make(chan error)
		go func() { errs <- first.Commit(t.Context(), []dal.Write{confCounter(1, 1), confCounter(2, 1)}) }()
		err2 := second.Commit(t.Context(), []dal.Write{confCounter(1, 2), confCounter(2, 2)})
		err1 := <-errs

		var winner int64
		for i, err := range []error{err1, err2} {
			if err == nil && winner == 0 {
				winner = int64(i + 1)
			} else {
				confWantError(t, "a loser", err, dal.ErrConflict)
			}
		}
		s.want(dal.Exclusive, confCounter(1, winner), confCounter(2, winner))
	})
}

func TestConformanceReadKeepsNoLock(t *testing.T) {
	confEach(t, func(_ *testing.T, s confStore) {
		s.commit(confCounter(1, 1))
		other := s.begin(confStep(dal.Unlocked, confCounter(1, 1)))
		s.want(dal.Exclusive, confCounter(1, 1))
		confWantError(s.t, "commit", other.Commit(s.t.Context(), []dal.Write{confCounter(1, 2)}), nil)
	})
}

func TestConformanceTransactionSeesLaterCommits(t *testing.T) {
	confEach(t, func(t *testing.T, s confStore) {
		tx := s.begin(confStep(dal.Unlocked, confCounter(1, 0)))
		for count := range int64(50) {
			w := confCounter(1, count)
			s.commit(w)
			s.want(dal.Unlocked, w)
			if got, err := tx.Read(t.Context(), confStep(dal.Unlocked, w)); err != nil || got[0].Rows[0] != w.Row {
				t.Fatalf("after count %d was committed: got %q, %v", count, got, err)
			}
		}
	})
}

func TestConformanceNoLostUpdates(t *testing.T) {
	const increments = 64
	confEach(t, func(t *testing.T, s confStore) {
		s.commit(confCounter(1, 0))
		var group errgroup.Group
		for range increments {
			group.Go(func() error {
				return confTransact(t.Context(), s, []dal.Step{confStep(dal.Exclusive, confCounter(1, 0))},
					func(r []dal.Result) []dal.Write { return []dal.Write{confCounter(1, confCount(r[0].Rows[0])+1)} })
			})
		}
		confWantError(t, "increments", group.Wait(), nil)
		s.want(dal.Unlocked, confCounter(1, increments))
	})
}

func TestConformanceOneInsertWins(t *testing.T) {
	confEach(t, func(t *testing.T, s confStore) {
		for round := range int64(10) {
			errs := make([]error, 4)
			var group sync.WaitGroup
			for i := range errs {
				group.Go(func() {
					errs[i] = confTransact(t.Context(), s, nil,
						func([]dal.Result) []dal.Write { return []dal.Write{confName(round, "a", int64(i))} })
				})
			}
			group.Wait()
			winner := slices.Index(errs, nil)
			for i, err := range errs {
				if i != winner {
					confWantError(t, "a loser", err, dal.ErrDuplicate)
				}
			}
			s.want(dal.Unlocked, confName(round, "a", int64(winner)))
		}
	})
}

func TestConformanceCommitIsAtomicToLockers(t *testing.T) {
	counters := func(count int64) (writes []dal.Write) {
		for id := range int64(6) {
			writes = append(writes, confCounter(id, count))
		}
		return writes
	}
	// Everyone locks the first counter first, so nobody deadlocks.
	steps := func(lock dal.Lock) []dal.Step {
		return []dal.Step{confStep(lock, counters(0)[0]), confStep(lock, counters(0)[1:]...)}
	}
	confEach(t, func(t *testing.T, s confStore) {
		s.commit(counters(0)...)
		write := func() (err error) {
			for count := int64(1); count <= 100 && err == nil; count++ {
				err = confTransact(t.Context(), s, steps(dal.Exclusive), func([]dal.Result) []dal.Write { return counters(count) })
			}
			return err
		}
		confRace(t, write, func() error {
			return confTransact(t.Context(), s, steps(dal.Shared), func(r []dal.Result) []dal.Write {
				if rows := slices.Concat(r[0].Rows, r[1].Rows); len(slices.Compact(slices.Clone(rows))) != 1 {
					t.Errorf("a locking reader saw half a commit: %q", rows)
				}
				return nil
			})
		})
	})
}

// Once any part of a commit shows, its inserts are at least pending. A locking
// read must then find them, even though nothing else makes it wait.
func TestConformanceLockingReadWaitsForInsert(t *testing.T) {
	for name, step := range map[string]func(dal.Write) dal.Step{
		"key":  func(w dal.Write) dal.Step { return confStep(dal.Shared, w) },
		"keys": func(w dal.Write) dal.Step { return confStep(dal.Exclusive, w, confName(-1, "", 0)) },
		"range": func(w dal.Write) dal.Step {
			return dal.Step{Lock: dal.Shared, Range: dal.Range{Prefix: w.Key[:9], Limit: 1}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			confEach(t, func(t *testing.T, s confStore) {
				s.commit(confCounter(1, 0), confName(0, "a", 0))
				write := func() (err error) {
					for n := int64(1); n <= 150 && err == nil; n++ {
						err = confTransact(t.Context(), s, nil,
							func([]dal.Result) []dal.Write { return []dal.Write{confCounter(1, n), confName(n, "a", n)} })
					}
					return err
				}
				confRace(t, write, func() error {
					r, err := s.Read(t.Context(), confStep(dal.Unlocked, confCounter(1, 0)))
					if err != nil {
						return err
					}
					n := confCount(r[0].Rows[0])
					w := confName(n, "a", n)
					if r, err = s.Read(t.Context(), step(w)); err != nil {
						return err
					}
					if !slices.Contains(r[0].Rows, w.Row) && len(r[0].Entries) == 0 {
						return fmt.Errorf("commit %d showed, but a locking read missed its insert", n)
					}
					return nil
				})
			})
		})
	}
}
