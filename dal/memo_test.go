package dal_test

import (
	"errors"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/internal/bubble"
)

// A holding is the balance of one account of ledger 1, or -1 if there is none.
type holding struct {
	tx      *dal.Tx
	name    string
	balance int64
	// also is more for the work to do, and refuse has it keep nothing.
	also   func(*dal.Tx) error
	refuse bool
}

var holdings = dal.Memo[holding]{
	Name:   func(h *holding, name []byte) []byte { return append(name, h.name...) },
	Answer: func(h *holding, c *dal.Columns) { c.Int("balance", &h.balance) },
	Work: func(h *holding) (keep bool, _ error) {
		a, err := accounts.Get(h.tx, accountKey{1, h.name})
		if h.balance = -1; a != nil {
			h.balance = a.Balance
		}
		if h.also != nil {
			err = errors.Join(err, h.also(h.tx))
		}
		return !h.refuse, err
	},
}

func wantHolding(t *testing.T, h holding, balance int64, recalled bool) func(*dal.Tx) error {
	return func(tx *dal.Tx) error {
		h := h
		h.tx = tx
		got, err := holdings.Fill(tx, &h)
		if h.balance != balance || got != recalled {
			t.Errorf("%s holds %d, recalled: %v; want %d, %v", h.name, h.balance, got, balance, recalled)
		}
		return err
	}
}

func localStore(t *testing.T) *embedded.Store {
	store, err := embedded.Open("store", bankLayouts, embedded.Options{FS: vfs.NewMem(), CacheSize: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func (b bank) view(op func(*dal.Tx) error) {
	b.t.Helper()
	if _, err := dal.View(b.t.Context(), b.Runner, func(tx *dal.Tx) (struct{}, error) { return struct{}{}, op(tx) }); err != nil {
		b.t.Error(err)
	}
}

func TestAMemoLastsUntilAnyRunnerChangesItsRows(t *testing.T) {
	store := localStore(t)
	b, other, a := newBank(t, store, dal.Options{}).found("a", "b"), newBank(t, store, dal.Options{}), holding{name: "a"}
	b.view(wantHolding(t, a, 100, false))
	b.update(wantHolding(t, a, 100, true))
	other.update(deposit("b", 1))
	other.view(wantHolding(t, a, 100, true))
	other.update(deposit("a", 1))
	b.update(wantHolding(t, a, 101, false))
	b.view(wantHolding(t, a, 101, true))
}

func TestWhatAMemoDoesNotKeep(t *testing.T) {
	for name, h := range map[string]holding{
		"a refusal to": {refuse: true},
		"a missing row": {also: func(tx *dal.Tx) error {
			_, err := branches.Get(tx, 2)
			return err
		}},
		"several rows at once": {also: func(tx *dal.Tx) error {
			_, err := branches.GetAll(tx, []int64{1})
			return err
		}},
		"a scan": {also: func(tx *dal.Tx) error {
			_, err := branches.Browse(tx, nil, 1)
			return err
		}},
		"a write": {also: deposit("b", 1)},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBank(t, localStore(t), dal.Options{}).found("a", "b")
			h.name = "a"
			b.update(wantHolding(t, h, 100, false))
			b.update(wantHolding(t, h, 100, false))
		})
	}
}

func TestAMemoYieldsToItsOperationsWrites(t *testing.T) {
	b, a := newBank(t, localStore(t), dal.Options{}).found("a"), holding{name: "a"}
	b.view(wantHolding(t, a, 100, false))
	b.update(func(tx *dal.Tx) error {
		err := errors.Join(deposit("a", 5)(tx), wantHolding(t, a, 105, false)(tx))
		tx.Discard()
		return err
	})
	b.view(wantHolding(t, a, 100, true))
}

// The store has heard nothing of a batch's writes while that runs, and readers must not either.
func TestAMemoYieldsToItsBatchsWrites(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		b, a := newBank(t, localStore(t), dal.Options{}).found("a"), holding{name: "a"}
		b.view(wantHolding(t, a, 100, false))
		var updates sync.WaitGroup
		start := make(chan struct{})
		for _, op := range []func(*dal.Tx) error{
			func(*dal.Tx) error { <-start; return nil }, // The rest queue behind it.
			wantHolding(t, a, 100, true),
			deposit("a", 5),
			wantHolding(t, a, 105, false),
			wantHolding(t, a, 105, false),
			func(*dal.Tx) error { b.view(wantHolding(t, a, 100, true)); return nil },
		} {
			updates.Go(func() { b.update(op) })
			synctest.Wait()
		}
		close(start)
		updates.Wait()
		b.view(wantHolding(t, a, 105, false))
	})
}
