package dal_test

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/storetest"
)

const (
	byStamps = "read accounts*1 ancestor_stamps*scan"
	byRows   = "read accounts*1 branches*1 ancestor_stamps*scan"
)

// stamped runs a test on a bank that has come to rely on the stamps, and gives it another to write with.
func stamped(t *testing.T, test func(t *testing.T, reader, writer bank, store *tap)) {
	tapped(t, dal.Options{}, func(t *testing.T, _ bank, store *tap) {
		reader, writer := newBank(t, wholeCommits{store}, dal.Options{}), newBank(t, wholeCommits{store}, dal.Options{BatchSize: 1})
		writer.update(deposit("a", 1))
		reader.settle(store, byStamps)
		test(t, reader, writer, store)
	})
}

// settle repeats a lookup, and requires that to come down to one trip.
func (b bank) settle(store *tap, trip string) {
	b.t.Helper()
	for range 10 {
		store.take()
		b.lookUp("a")
	}
	store.want(b.t, trip)
}

func (b bank) wantBranch(name string) {
	b.t.Helper()
	if got := b.lookUp("a"); got != name+" true" {
		b.t.Errorf("found %q, want the branch %q", got, name)
	}
}

func renameBranch(version int64, name string) func(*dal.Tx) error {
	return func(tx *dal.Tx) error {
		branches.Put(tx, &branch{ID: 1, Version: version, Name: name})
		return nil
	}
}

func stampsIn(t *testing.T, store dal.Store) []dal.Entry {
	layout := bankLayouts[slices.IndexFunc(bankLayouts, func(l *dal.Layout) bool { return l.Name == "ancestor_stamps" })]
	return confStore{store, t}.read(dal.Step{Range: dal.Range{Prefix: layout.Prefix(), Limit: 100}}).Entries
}

// rawBranch changes the branch behind every runner's back.
func rawBranch(name string) dal.Write {
	layout := branches.Layout()
	return dal.Write{Action: dal.Replace, Key: layout.EncodeKey(dal.Value{Int: 1}), Row: layout.EncodeRow(dal.Value{}, dal.Value{Bytes: name})}
}

func TestAChangedAncestorShowsAtOnceThroughTheStamps(t *testing.T) {
	stamped(t, func(t *testing.T, reader, writer bank, store *tap) {
		writer.update(renameBranch(1, "second"))
		store.take()
		reader.wantBranch("second")
		store.want(t, byStamps, "read branches*1", byRows)
		reader.settle(store, byStamps)

		writer.update(func(tx *dal.Tx) error {
			branches.Delete(tx, 1)
			return nil
		})
		if at, err := dal.View(t.Context(), reader.Runner, func(tx *dal.Tx) (*branch, error) { return branches.Get(tx, 1) }); at != nil || err != nil {
			t.Errorf("a deleted branch reads as %v, %v", at, err)
		}
	})
}

// The reader grows used to the new stamps while it looks at another branch.
func TestAStampVouchesOnlyForWhatWasCheckedAfterIt(t *testing.T) {
	stamped(t, func(t *testing.T, reader, writer bank, _ *tap) {
		writer.update(func(tx *dal.Tx) error {
			branches.Insert(tx, &branch{ID: 2})
			return renameBranch(1, "second")(tx)
		})
		for range 10 {
			if _, err := dal.View(t.Context(), reader.Runner, func(tx *dal.Tx) (*branch, error) { return branches.Get(tx, 2) }); err != nil {
				t.Fatal(err)
			}
		}
		reader.wantBranch("second")
	})
}

func TestOnlyChangesToAncestorsWriteStamps(t *testing.T) {
	stamped(t, func(t *testing.T, _, writer bank, store *tap) {
		before := stampsIn(t, store)
		writer.update(deposit("a", 1))
		writer.update(func(tx *dal.Tx) error {
			branches.Insert(tx, &branch{ID: 2})
			return nil
		})
		if !slices.Equal(stampsIn(t, store), before) {
			t.Error("a deposit or a new branch changed a stamp")
		}
		writer.update(renameBranch(1, "second"))
		if changed := slices.DeleteFunc(stampsIn(t, store), func(e dal.Entry) bool { return slices.Contains(before, e) }); len(changed) != 1 {
			t.Errorf("a change to a branch changed %d stamps", len(changed))
		}
	})
	tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
		if b.update(renameBranch(1, "second")); len(stampsIn(t, store)) > 0 {
			t.Error("a store that shows commits a row at a time has stamps")
		}
	})
}

func TestRestlessStampsCostNoSecondTrip(t *testing.T) {
	stamped(t, func(t *testing.T, reader, _ bank, store *tap) {
		for i := range 10 {
			newBank(t, wholeCommits{store}, dal.Options{}).update(deposit("b", 1)) // A first commit renews them all.
			store.take()
			if reader.wantBranch("first"); i > 0 {
				store.want(t, byRows)
			}
		}
	})
}

func TestStampsDoNotHideWhatIsWrittenWithoutThem(t *testing.T) {
	t.Run("a store that is emptied and loaded again", func(t *testing.T) {
		stamped(t, func(t *testing.T, reader, _ bank, store *tap) {
			writes := []dal.Write{rawBranch("loaded")}
			for _, e := range stampsIn(t, store) {
				writes = append(writes, dal.Write{Action: dal.Delete, Key: e.Key})
			}
			confStore{store, t}.commit(writes...)
			reader.wantBranch("loaded")
			reader.settle(store, byRows)
		})
	})
	t.Run("an edit before a runner starts", func(t *testing.T) {
		stamped(t, func(t *testing.T, reader, _ bank, store *tap) {
			confStore{store, t}.commit(rawBranch("edited"))
			newBank(t, wholeCommits{store}, dal.Options{}).update(deposit("b", 1))
			reader.wantBranch("edited")
		})
	})
	t.Run("an edit while the reader is busy", func(t *testing.T) {
		stamped(t, func(t *testing.T, reader, _ bank, store *tap) {
			confStore{store, t}.commit(rawBranch("edited"))
			store.take()
			for range 15 {
				reader.lookUp("a")
				store.want(t, byStamps)
				time.Sleep(4 * time.Second)
			}
			reader.wantBranch("edited")
		})
	})
	t.Run("a restart that loses an ancestor", func(t *testing.T) {
		stamped(t, func(t *testing.T, reader, _ bank, store *tap) {
			confStore{store, t}.commit(rawBranch("older"))
			time.Sleep(5 * time.Second)
			reader.wantBranch("older")
			reader.settle(store, byStamps)
		})
	})
}

func TestAViewSeesEveryAcknowledgedChangeToAnAncestor(t *testing.T) {
	storetest.Each(t, bankLayouts, func(t *testing.T, store dal.Store) {
		writer, reader := newBank(t, store, dal.Options{}).found("a"), newBank(t, store, dal.Options{})
		const changes = 20
		var acknowledged atomic.Int64
		look := func() {
			least := acknowledged.Load()
			at, err := dal.View(t.Context(), reader.Runner, func(tx *dal.Tx) (*branch, error) { return branches.Get(tx, 1) })
			if err != nil || at.Version < least {
				t.Errorf("found %v, %v after version %d", at, err, least)
			}
		}
		for version := range int64(changes) {
			var all sync.WaitGroup
			for range 3 {
				all.Go(func() {
					for range 8 {
						look()
					}
				})
			}
			writer.update(renameBranch(version+1, "next"))
			acknowledged.Store(version + 1)
			look()
			all.Wait()
		}
	})
}
