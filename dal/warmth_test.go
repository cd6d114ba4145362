package dal_test

import (
	"testing"

	"herdfs/dal"
)

func TestOperationsAreCountedByHowTheHintsServedThem(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, founder bank, store *tap) {
		want := func(b bank, when string, hits, misses int64) {
			t.Helper()
			if h, m := b.HintCounts(); h != hits || m != misses {
				t.Errorf("%s: %d hits and %d misses, want %d and %d", when, h, m, hits, misses)
			}
		}
		readBranch := func(tx *dal.Tx) error {
			_, err := branches.Get(tx, 1)
			return err
		}

		cold := newBank(t, store.Store, dal.Options{})
		cold.lookUp("a")
		want(cold, "after a first view", 0, 1)
		cold.lookUp("b")
		cold.update(readBranch)
		want(cold, "after a second, and an update", 2, 1)

		founder.update(func(tx *dal.Tx) error {
			at, err := branches.Get(tx, 1)
			at.Name = "renamed"
			branches.Put(tx, at)
			return err
		})
		cold.lookUp("a")
		want(cold, "after a stale hint", 2, 2)

		writer := newBank(t, store.Store, dal.Options{})
		writer.update(readBranch)
		want(writer, "after a first update", 0, 1)

		warmed := newBank(t, store.Store, dal.Options{})
		if err := warmed.Warm(t.Context(), readBranch); err != nil {
			t.Fatal(err)
		}
		warmed.lookUp("a")
		want(warmed, "after warming and a view", 1, 0)
	})
}
