package dal_test

import (
	"testing"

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
