package dal_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
)

// A tap writes down each round trip to a store. Trips take time, which in a
// synctest bubble means that all who can queue meanwhile do.
type tap struct {
	dal.Store
	mu    sync.Mutex
	trips []string
	// failLocks is how many locking trips are still to end in a conflict.
	failLocks int
}

type tappedTransaction struct {
	dal.Transaction
	tap *tap
}

// tapped runs a test on a bank whose trips are written down.
func tapped(t *testing.T, opts dal.Options, test func(*testing.T, bank, *tap)) {
	bubble.Test(t, func(t *testing.T) {
		store := &tap{Store: ndbrules.New(1, ndbrules.Options{})}
		defer func() { _ = store.Close() }()
		b := newBank(t, store, opts).found("a", "b", "c")
		store.take()
		test(t, b, store)
	})
}

func (s *tap) note(trip string) {
	s.mu.Lock()
	s.trips = append(s.trips, trip)
	s.mu.Unlock()
	time.Sleep(time.Millisecond)
}

// take returns the trips so far, and forgets them.
func (s *tap) take() []string {
	trips := s.trips
	s.trips = nil
	return trips
}

func (s *tap) want(t *testing.T, trips ...string) {
	t.Helper()
	if got := s.take(); !slices.Equal(got, trips) {
		t.Errorf("the trips were\n\t%s\nwant\n\t%s", strings.Join(got, "\n\t"), strings.Join(trips, "\n\t"))
	}
}

// describeSteps writes steps as "S:branches*1 X:accounts*2", with "<" for "*" if
// several keys are locked in order.
func describeSteps(steps []dal.Step) string {
	var words []string
	for _, step := range steps {
		key, count := step.Range.Prefix, "*scan"
		if len(step.Keys) > 0 {
			key, count = step.Keys[0], fmt.Sprint("*", len(step.Keys))
		}
		if step.InOrder && len(step.Keys) > 1 {
			count = "<" + count[1:]
		}
		table := slices.IndexFunc(bankLayouts, func(l *dal.Layout) bool { return l.ID == key.Table() })
		words = append(words, []string{"", "S:", "X:"}[step.Lock]+bankLayouts[table].Name+count)
	}
	return strings.Join(words, " ")
}

func (s *tap) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	s.note("read " + describeSteps(steps))
	return s.Store.Read(ctx, steps...)
}

func (s *tap) Begin(ctx context.Context) (dal.Transaction, error) {
	txn, err := s.Store.Begin(ctx)
	return tappedTransaction{txn, s}, err
}

func (x tappedTransaction) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	x.tap.note("lock " + describeSteps(steps))
	if x.tap.failLocks > 0 {
		x.tap.failLocks--
		return nil, dal.ErrConflict
	}
	return x.Transaction.Read(ctx, steps...)
}

func (x tappedTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	x.tap.note("commit")
	return x.Transaction.Commit(ctx, writes)
}

func count(trips []string, prefix string) (n int) {
	for _, trip := range trips {
		if strings.HasPrefix(trip, prefix) {
			n++
		}
	}
	return n
}

// lookUp reads the branch and then an account, as a path lookup would.
func (b bank) lookUp(name string) string {
	found, err := dal.View(b.t.Context(), b.Runner, func(tx *dal.Tx) (string, error) {
		at, err := branches.Get(tx, 1)
		if err != nil {
			return "", err
		}
		a, err := accounts.Get(tx, accountKey{1, name})
		return fmt.Sprint(at.Name, " ", a != nil), err
	})
	if err != nil {
		b.t.Error(err)
	}
	return found
}

func TestAViewReadsItsLeafAndThenItsAncestors(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
		b.lookUp("a")
		store.want(t, "read accounts*1 branches*1")

		b.lookUp("nobody")
		store.want(t, "read accounts*1 branches*1", "read S:accounts*1 branches*1")

		newBank(t, store.Store, dal.Options{}).update(func(tx *dal.Tx) error {
			branches.Put(tx, &branch{ID: 1, Version: 1, Name: "second"})
			return nil
		})
		if got := b.lookUp("a"); got != "second true" {
			t.Errorf("a stale hint gave %q", got)
		}
		store.want(t, "read accounts*1 branches*1", "read accounts*1 branches*1")
	})
}

func TestWaitingWorkSharesTrips(t *testing.T) {
	// With batching, the first goes alone, eight more go beside it, and the rest
	// wait and go together. So do updates, unless they want the same locks.
	for batchSize, want := range map[int][2]int{256: {3, 2}, 1: {60, 60}} {
		tapped(t, dal.Options{BatchSize: batchSize}, func(t *testing.T, b bank, store *tap) {
			together(60, func(i int) { b.lookUp(string(rune('a' + i%3))) })
			if got := len(store.take()); got != want[0] {
				t.Errorf("batch size %d: 60 views took %d trips, want %d", batchSize, got, want[0])
			}
			together(60, func(int) { b.update(deposit("a", 1)) })
			if got := count(store.take(), "commit"); got != want[1] {
				t.Errorf("batch size %d: 60 updates took %d commits, want %d", batchSize, got, want[1])
			}
			b.want("a=160 b=100 c=100")
		})
	}
}

// Batch size 1 is what batching is measured against, so it must not be slowed by
// running one transaction at a time.
func TestUnbatchedUpdatesRunSideBySide(t *testing.T) {
	tapped(t, dal.Options{BatchSize: 1}, func(t *testing.T, b bank, store *tap) {
		together(3, func(i int) { b.update(deposit(string(rune('a'+i)), 1)) })
		const lock = "lock S:branches*1 X:accounts*1"
		store.want(t, lock, lock, lock, "commit", "commit", "commit")
	})
}

func TestLockOrder(t *testing.T) {
	several := func(tx *dal.Tx) error {
		return errors.Join(deposit("b", 1)(tx), deposit("a", 1)(tx), deposit("c", 1)(tx), deposit("bb", 1)(tx))
	}
	const listed = "lock S:branches*1 X:ledgers*1 S:accounts*1 X:accounts*3"
	t.Run("ancestors, guards, rows", func(t *testing.T) {
		tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
			b.update(several)
			store.want(t, "read accounts*1", listed, "commit")
		})
	})
	t.Run("a few rows in order", func(t *testing.T) {
		tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
			b.update(func(tx *dal.Tx) error { return errors.Join(deposit("b", 1)(tx), deposit("a", 1)(tx)) })
			store.want(t, "lock S:branches*1 X:accounts<2", "commit")
		})
	})
	t.Run("guards in order, unless they are many and nobody else seems to want them", func(t *testing.T) {
		tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
			write := func(b bank, guards, value int64) {
				store.take()
				b.update(func(tx *dal.Tx) error {
					for id := range guards {
						ledgers.Put(tx, &ledger{id, value})
					}
					return nil
				})
			}
			write(b, 8, 0)
			store.want(t, "lock X:ledgers<8", "commit")
			write(b, 9, 0)
			store.want(t, "lock X:ledgers*9", "commit")

			write(newBank(t, store.Store, dal.Options{}), 1, 1)
			write(b, 1, 0)
			write(b, 9, 0)
			store.want(t, "lock X:ledgers<9", "commit")
			time.Sleep(time.Minute)
			write(b, 9, 0)
			store.want(t, "lock X:ledgers*9", "commit")

			store.failLocks = 1
			b.update(deposit("a", 1))
			write(b, 9, 0)
			store.want(t, "lock X:ledgers<9", "commit")
			time.Sleep(time.Hour)
			write(b, 9, 0)
			store.want(t, "lock X:ledgers*9", "commit")
		})
	})
	t.Run("in order after a conflict", func(t *testing.T) {
		var conflicts []error
		tapped(t, dal.Options{OnConflict: func(err error) { conflicts = append(conflicts, err) }}, func(t *testing.T, b bank, store *tap) {
			store.failLocks = 1
			b.update(several)
			store.want(t,
				"read accounts*1", listed,
				"read accounts*1", "lock S:branches*1 X:ledgers*1 X:accounts<2 S:accounts*1 X:accounts*1", "commit")
			if !slices.Equal(conflicts, []error{dal.ErrConflict}) {
				t.Errorf("the hook was told of %v", conflicts)
			}
		})
	})
	t.Run("in order where another runner writes", func(t *testing.T) {
		tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
			newBank(t, store.Store, dal.Options{}).update(deposit("a", 1))
			b.update(several)
			store.take()
			b.update(several)
			store.want(t, "lock S:branches*1 X:accounts<4", "commit")

			time.Sleep(time.Minute)
			b.update(several)
			store.want(t, "lock S:branches*1 X:accounts*4", "commit")
		})
	})
	t.Run("a stale hint leads to a fresh start, not to a guard after a row", func(t *testing.T) {
		tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
			newBank(t, store.Store, dal.Options{}).update(func(tx *dal.Tx) error {
				accounts.Delete(tx, accountKey{1, "a"})
				return nil
			})
			b.update(deposit("a", 1))
			store.want(t, "lock S:branches*1 X:accounts*1", "read accounts*1", "lock S:branches*1 X:ledgers*1 S:accounts*1", "commit")
		})
	})
	t.Run("a change to an ancestor runs alone", func(t *testing.T) {
		tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
			together(5, func(int) {
				b.update(func(tx *dal.Tx) error {
					at, err := branches.Get(tx, 1)
					if err == nil {
						at.Version++
						branches.Put(tx, at)
					}
					return err
				})
			})
			store.want(t, slices.Repeat([]string{"lock X:branches*1", "commit"}, 5)...)
		})
	})
}

func TestAnErrorInABatchFallsOnTheJobThatCausedIt(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, b bank, _ *tap) {
		together(20, func(i int) {
			if i != 10 {
				b.update(deposit("a", 1))
				return
			}
			err := b.Update(t.Context(), func(tx *dal.Tx) error {
				accounts.Insert(tx, &account{accountKey: accountKey{1, "c"}})
				return nil
			})
			if !errors.Is(err, dal.ErrDuplicate) {
				t.Errorf("the duplicate got %v", err)
			}
		})
		b.want("a=119 b=100 c=100")
	})
}

func TestEndlessConflictsEndInAnError(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
		store.failLocks = 1 << 30
		if err := b.Update(t.Context(), deposit("a", 1)); !errors.Is(err, dal.ErrConflict) {
			t.Errorf("got %v", err)
		}
	})
}

func (b bank) list() {
	_, err := dal.View(b.t.Context(), b.Runner, func(tx *dal.Tx) ([]account, error) {
		if _, err := branches.Get(tx, 1); err != nil {
			return nil, err
		}
		if _, err := ledgers.GetLatest(tx, 1); err != nil {
			return nil, err
		}
		return accounts.Scan(tx, dal.Page[accountKey]{Partition: 1, Limit: 10})
	})
	if err != nil {
		b.t.Error(err)
	}
}

func TestAListingChecksItsAncestorsOnceAfterItsScan(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
		b.list()
		store.want(t, "read S:ledgers*1", "read accounts*scan", "read ledgers*1 branches*1")
	})
}

func TestViewsShareAScan(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
		together(6, func(int) { b.list() })
		for _, trip := range store.take() {
			if strings.Count(trip, "scan") > 1 {
				t.Errorf("a trip was %q", trip)
			}
		}
	})
}
