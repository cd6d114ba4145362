package dal_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
	"herdfs/internal/panics"
)

const poisoned = 40

// A poisonedStore panics at one stage of whatever touches one ledger.
type poisonedStore struct {
	dal.Store
	stage string
}

type poisonedTransaction struct {
	dal.Transaction
	store poisonedStore
}

func (s poisonedStore) meet(stage string, keys ...dal.Key) {
	time.Sleep(time.Millisecond) // on the fake clock, so that batches form
	if stage == s.stage && slices.Contains(keys, ledgers.Layout().EncodeKey(dal.Value{Int: poisoned})) {
		panic("on purpose")
	}
}

func keysIn(steps []dal.Step) (keys []dal.Key) {
	for _, step := range steps {
		keys = append(keys, step.Keys...)
	}
	return keys
}

func (s poisonedStore) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	s.meet("reading", keysIn(steps)...)
	return s.Store.Read(ctx, steps...)
}

func (s poisonedStore) Begin(ctx context.Context) (dal.Transaction, error) {
	txn, err := s.Store.Begin(ctx)
	return poisonedTransaction{txn, s}, err
}

func (t poisonedTransaction) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	defer t.store.meet("locking", keysIn(steps)...)
	return t.Transaction.Read(ctx, steps...)
}

func (t poisonedTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	var keys []dal.Key
	for _, w := range writes {
		keys = append(keys, w.Key)
	}
	t.store.meet("before the commit", keys...)
	defer t.store.meet("after the commit", keys...)
	return t.Transaction.Commit(ctx, writes)
}

func countIn(id int64) func(*dal.Tx) error {
	return func(tx *dal.Tx) error {
		l, err := ledgers.Get(tx, id)
		if l != nil {
			l.Accounts++
			ledgers.Put(tx, l)
		}
		return err
	}
}

func TestAPanicOfTheStoreFailsOneOperationAtMost(t *testing.T) {
	for stage, fails := range map[string]bool{"reading": true, "locking": true, "before the commit": true, "after the commit": false, "in a hook": false} {
		bubble.Test(t, func(t *testing.T) {
			store := ndbrules.New(1, ndbrules.Options{})
			log, logs := logtest.NewNullLogger()
			sound, began := newBank(t, store, dal.Options{}), time.Now()
			b := newBank(t, poisonedStore{store, stage}, dal.Options{Log: log, OnBatch: func(dal.Batch) {
				if stage == "in a hook" {
					panic("on purpose")
				}
			}})
			together(64, func(i int) { sound.update(openLedger(int64(i))) })
			together(64, func(i int) {
				err := b.Update(t.Context(), countIn(int64(i)))
				failed := fails && i == poisoned
				if (err != nil) != failed || panics.Is(err) != failed || errors.Is(err, dal.ErrCommitUnknown) {
					t.Errorf("with a panic %s, ledger %d got %v", stage, i, err)
				}
				sound.update(countIn(int64(i))) // It would wait for a lock that was left.
				l, err := dal.View(t.Context(), sound.Runner, func(tx *dal.Tx) (*ledger, error) { return ledgers.Get(tx, int64(i)) })
				if want := map[bool]int64{true: 1, false: 2}[failed]; err != nil || l.Accounts != want {
					t.Errorf("with a panic %s, ledger %d is %+v, %v", stage, i, l, err)
				}
			})
			if entry := logs.LastEntry(); entry == nil || entry.Data["stack"] == nil || time.Since(began) > time.Second {
				t.Errorf("a panic %s took %v, and logged %v", stage, time.Since(began), entry)
			}
		})
	}
}

// A brittleStore panics once each update has committed.
type brittleStore struct{ dal.LocalStore }

func (s brittleStore) Update(change func(dal.Snapshot) ([]dal.Write, error)) error {
	panic(fmt.Sprint("on purpose, after ", s.LocalStore.Update(change)))
}

func TestAPanicOfALocalCommitLeavesItInDoubt(t *testing.T) {
	store, err := embedded.Open("store", bankLayouts, embedded.Options{FS: vfs.NewMem()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	log, _ := logtest.NewNullLogger()
	sound, b := newBank(t, store, dal.Options{}).found("a"), newBank(t, brittleStore{store}, dal.Options{Log: log})
	for range 2 {
		if err := b.Update(t.Context(), deposit("a", 1)); !errors.Is(err, dal.ErrCommitUnknown) {
			t.Errorf("got %v", err)
		}
	}
	sound.want("a=102")
}
