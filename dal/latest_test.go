package dal_test

import (
	"errors"
	"sync"
	"testing"
	"testing/synctest"

	"herdfs/dal"
)

type wholeCommits struct{ *tap }

func (wholeCommits) ShowsWholeCommits() bool { return true }

func (b bank) latestBalance(name string) {
	_, err := dal.View(b.t.Context(), b.Runner, func(tx *dal.Tx) (*account, error) { return accounts.GetLatest(tx, accountKey{1, name}) })
	if err != nil {
		b.t.Error(err)
	}
}

// A statement that locked two of the rows could deadlock with their writer.
func TestLatestRowsAreLockedOneAtATime(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
		together(6, func(i int) { b.latestBalance(string(rune('a' + i%3))) })
		store.want(t, "read S:accounts*1", "read S:accounts*1 S:accounts*1 S:accounts*1")
	})
}

func TestLatestRowsNeedNoLockWhereCommitsShowWhole(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, _ bank, store *tap) {
		newBank(t, wholeCommits{store}, dal.Options{}).latestBalance("a")
		store.want(t, "read accounts*1")
	})
}

func TestRequireShownLeavesABatchThatOverwroteItsRows(t *testing.T) {
	for account, wantCommits := range map[string]int{"a": 3, "b": 2} {
		tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
			careful := func(tx *dal.Tx) error { return errors.Join(deposit(account, 1)(tx), tx.RequireShown()) }
			// The first runs alone, while the others queue behind its lock, in order.
			first := func(tx *dal.Tx) error { return errors.Join(deposit("a", 1)(tx), deposit("b", 1)(tx)) }
			var running sync.WaitGroup
			for _, op := range []func(*dal.Tx) error{first, deposit("a", 1), careful} {
				running.Go(func() { b.update(op) })
				synctest.Wait()
			}
			running.Wait()
			if got := count(store.take(), "commit"); got != wantCommits {
				t.Errorf("account %s: %d commits, want %d", account, got, wantCommits)
			}
		})
	}
}

func TestAViewUnderLocksSeesNoWriteOfItsBatch(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
		key := accountKey{1, "a"}
		read := func(tx *dal.Tx) (*account, error) {
			if err := tx.RequireLocks(); err != nil {
				return nil, err
			}
			return accounts.Get(tx, key)
		}
		before, err := dal.View(t.Context(), b.Runner, read)
		if err != nil {
			t.Fatal(err)
		}
		store.take()
		// The first runs alone, while the others queue behind its lock, in order.
		var running sync.WaitGroup
		for _, amount := range []int64{1, 10} {
			running.Go(func() { b.update(deposit("a", amount)) })
			synctest.Wait()
		}
		seen, err := dal.View(t.Context(), b.Runner, read)
		running.Wait()
		if err != nil || seen.Balance != before.Balance+1 {
			t.Errorf("the view saw %v and %v; want 1 more than %v", seen, err, before)
		}
	})
}
