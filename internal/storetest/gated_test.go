package storetest

import (
	"context"
	"errors"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
)

func TestATransactionHeldAtTheGateLosesItsLocks(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ctx, store := t.Context(), ndbrules.New(1, ndbrules.Options{})
		key := dal.Layouts()[0].EncodeKey(dal.Value{Int: 1})
		write := []dal.Write{{Action: dal.Replace, Key: key, Row: "\x01"}}
		lock := dal.Step{Lock: dal.Exclusive, Keys: []dal.Key{key}}
		begin := func(store dal.Store) dal.Transaction {
			tx, err := store.Begin(ctx)
			if err == nil {
				_, err = tx.Read(ctx, lock)
			}
			if err != nil {
				t.Fatal(err)
			}
			return tx
		}
		if err := begin(store).Commit(ctx, write); err != nil {
			t.Fatal(err)
		}

		frozen := begin(Gated(store, func(_ context.Context, steps []dal.Step) error {
			if steps == nil {
				time.Sleep(2 * idleTimeout)
				begin(store).Rollback()
			}
			return nil
		}))
		if err := frozen.Commit(ctx, write); !errors.Is(err, dal.ErrConflict) {
			t.Errorf("its commit returned %v", err)
		}
	})
}
