package dal_test

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
)

// A gatedStore asks gate before each read, and before each transaction.
type gatedStore struct {
	dal.Store
	gate func(context.Context) error
}

func (s gatedStore) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if err := s.gate(ctx); err != nil {
		return nil, err
	}
	return s.Store.Read(ctx, steps...)
}

func (s gatedStore) Begin(ctx context.Context) (dal.Transaction, error) {
	if err := s.gate(ctx); err != nil {
		return nil, err
	}
	return s.Store.Begin(ctx)
}

func openLedger(id int64) func(*dal.Tx) error {
	return func(tx *dal.Tx) error {
		ledgers.Insert(tx, &ledger{ID: id})
		return nil
	}
}

func TestAnOutageIsWaitedOutForASecond(t *testing.T) {
	for outage, want := range map[time.Duration]error{900 * time.Millisecond: nil, time.Hour: dal.ErrUnavailable} {
		bubble.Test(t, func(t *testing.T) {
			began := time.Now()
			b := newBank(t, gatedStore{ndbrules.New(1, ndbrules.Options{}), func(context.Context) error {
				if time.Since(began) > outage {
					return nil
				}
				time.Sleep(time.Millisecond) // on the fake clock, so that batches form
				return dal.ErrUnavailable
			}}, dal.Options{})
			together(64, func(i int) {
				err := b.Update(t.Context(), openLedger(int64(i)))
				if took := time.Since(began); !errors.Is(err, want) || took.Round(100*time.Millisecond) != time.Second {
					t.Errorf("in an outage of %v, got %v after %v", outage, err, took)
				}
			})
		})
	}
}

// The marker that tells of a commit may show long before its other rows.
func TestAResolvedCommitShowsBeforeItIsAcknowledged(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		store := ndbrules.New(1, ndbrules.Options{
			UnknownRate: 1,
			Order: func(writes []dal.Write) {
				slices.SortFunc(writes, func(a, b dal.Write) int { return cmp.Compare(a.Key, b.Key) })
			},
			AfterRow: func(dal.Key) { time.Sleep(time.Millisecond) },
		})
		t.Cleanup(func() { _ = store.Close() })
		b := newBank(t, store, dal.Options{}).found("a")
		for want := int64(101); want < 300; want++ {
			b.update(deposit("a", 1))
			got, err := dal.View(t.Context(), b.Runner, func(tx *dal.Tx) (*account, error) { return accounts.Get(tx, accountKey{1, "a"}) })
			if err != nil || got.Balance != want {
				t.Fatalf("a balance of %d was acknowledged, and a read gave %+v, %v", want, got, err)
			}
		}
	})
}

func TestAnUnknownCommitIsGivenUpOn(t *testing.T) {
	for name, c := range map[string]struct {
		answer func(context.Context) error
		after  time.Duration
	}{
		"refusing": {func(context.Context) error { return dal.ErrUnavailable }, 15 * time.Second},
		"silent":   {func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }, 15 * time.Second},
		"locked":   {func(context.Context) error { return dal.ErrConflict }, time.Minute},
	} {
		bubble.Test(t, func(t *testing.T) {
			began, calls := time.Now(), 0
			b := newBank(t, gatedStore{ndbrules.New(1, ndbrules.Options{UnknownRate: 1}), func(ctx context.Context) error {
				if calls++; calls == 1 {
					return nil
				}
				return c.answer(ctx)
			}}, dal.Options{})
			err := b.Update(t.Context(), openLedger(1))
			if took := time.Since(began); !errors.Is(err, dal.ErrCommitUnknown) || took.Truncate(time.Second) != c.after {
				t.Errorf("on a %s store, got %v after %v", name, err, took)
			}
		})
	}
}
