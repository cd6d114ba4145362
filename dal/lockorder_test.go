package dal_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
)

// The workload is that of creating and closing files in shared directories. Time
// in the bubble passes only when everyone waits, so a lock can time out only in a
// deadlock.
func TestRunnersThatShareGuardsNeverDeadlock(t *testing.T) {
	const runners, clients, rounds, guards = 3, 48, 3, 8
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			store := &tap{Store: ndbrules.New(seed, ndbrules.Options{LockTimeout: time.Hour})}
			defer func() { _ = store.Close() }()
			var banks [runners]bank
			for i := range banks {
				banks[i] = newBank(t, store, dal.Options{OnConflict: func(err error) { t.Errorf("seed %d: %v", seed, err) }})
			}
			banks[0].found().update(func(tx *dal.Tx) error {
				for id := range int64(guards) {
					ledgers.Put(tx, &ledger{ID: id})
				}
				return nil
			})

			together(clients, func(i int) {
				b, rng := banks[i%runners], rand.New(rand.NewPCG(seed, uint64(i)))
				for round := range rounds {
					key := accountKey{rng.Int64N(guards), fmt.Sprint(i, "-", round)}
					b.update(openAccount(key))
					b.update(func(tx *dal.Tx) error {
						_, err := accounts.Get(tx, key)
						accounts.Put(tx, &account{key, 1})
						return err
					})
				}
			})

			var opened int64
			for l, err := range ledgers.All(t.Context(), banks[0].Runner) {
				if err != nil {
					t.Fatal(err)
				}
				opened += l.Accounts
			}
			if opened != clients*rounds {
				t.Errorf("seed %d: the ledgers count %d accounts, want %d", seed, opened, clients*rounds)
			}
		})
	}
}

// openAccount adds an account and counts it in its ledger.
func openAccount(key accountKey) func(*dal.Tx) error {
	return func(tx *dal.Tx) error {
		_, err1 := branches.Get(tx, 1)
		_, err2 := accounts.Get(tx, key)
		l, err3 := ledgers.Get(tx, key.Ledger)
		if err := errors.Join(err1, err2, err3); err != nil {
			return err
		}
		l.Accounts++
		ledgers.Put(tx, l)
		accounts.Insert(tx, &account{accountKey: key})
		return nil
	}
}
