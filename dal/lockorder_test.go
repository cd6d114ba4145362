package dal_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
)

const busyLedgers, busyClients, busyRounds = 8, 48, 3

const allLedgers = 4 * busyLedgers

// neverDeadlocks has clients, spread over some runners, do rounds of work on a few
// ledgers, and then checks the bank. Time in the bubble passes only when everyone
// waits, so a lock can time out only in a deadlock.
func neverDeadlocks(t *testing.T, runners int, work func(b bank, rng *rand.Rand, name string), check func(bank)) {
	for seed := range uint64(10) {
		bubble.Test(t, func(t *testing.T) {
			store := &tap{Store: ndbrules.New(seed, ndbrules.Options{LockTimeout: time.Hour})}
			defer func() { _ = store.Close() }()
			banks := make([]bank, runners)
			for i := range banks {
				banks[i] = newBank(t, store, dal.Options{
					BatchSize:  []int{2, 256}[seed%2], // Small batches run side by side.
					OnConflict: func(err error) { t.Errorf("seed %d: %v", seed, err) },
				})
			}
			banks[0].found().update(func(tx *dal.Tx) error {
				for id := range int64(allLedgers) {
					ledgers.Put(tx, &ledger{ID: id})
					accounts.Insert(tx, &account{accountKey: accountKey{id, "a"}})
					loans.Insert(tx, &account{accountKey: accountKey{id, "a"}})
				}
				return nil
			})
			together(busyClients, func(i int) {
				rng := rand.New(rand.NewPCG(seed, uint64(i)))
				for round := range busyRounds {
					work(banks[i%runners], rng, fmt.Sprint(i, "-", round))
				}
			})
			check(banks[0])
		})
	}
}

// wantOneARound checks that a figure adds up to the rounds of all clients.
func wantOneARound[K, R any](table *dal.Table[K, R], figure func(*R) int64) func(bank) {
	return func(b bank) {
		var sum int64
		for row, err := range table.All(b.t.Context(), b.Runner) {
			if err != nil {
				b.t.Fatal(err)
			}
			sum += figure(row)
		}
		if sum != busyClients*busyRounds {
			b.t.Errorf("the sum is %d, want %d", sum, busyClients*busyRounds)
		}
	}
}

// The workload is that of creating and closing files in shared directories.
func TestRunnersThatShareGuardsNeverDeadlock(t *testing.T) {
	neverDeadlocks(t, 3, func(b bank, rng *rand.Rand, name string) {
		key := accountKey{rng.Int64N(busyLedgers), name}
		b.update(openAccount(key))
		b.update(addOne(accounts, key))
	}, wantOneARound(ledgers, func(l *ledger) int64 { return l.Accounts }))
}

// The workload is that of datanodes that report replicas while writers scan them.
func TestScansNeverDeadlockWithOverwrites(t *testing.T) {
	run := func(t *testing.T, runners int, table *dal.Table[accountKey, account]) {
		neverDeadlocks(t, runners, func(b bank, rng *rand.Rand, _ string) {
			written, scanned := rng.Int64N(busyLedgers), rng.Int64N(busyLedgers)
			b.update(func(tx *dal.Tx) error {
				_, err := table.Scan(tx, dal.Page[accountKey]{Partition: scanned, Limit: 10})
				return errors.Join(err, addOne(table, accountKey{written, "a"})(tx))
			})
		}, wantOneARound(table, func(a *account) int64 { return a.Balance }))
	}
	t.Run("on one runner", func(t *testing.T) { run(t, 1, accounts) })
	t.Run("on several, under GuardAll", func(t *testing.T) { run(t, 3, loans) })
}

// The workload is that of listing directories while files in them are closed.
func TestCheckedScansNeverDeadlockWithOverwrites(t *testing.T) {
	const few = 3 // or the lists of rows to overwrite could deadlock by themselves
	neverDeadlocks(t, 3, func(b bank, rng *rand.Rand, _ string) {
		written, scanned := rng.Int64N(few), rng.Int64N(few)
		b.update(func(tx *dal.Tx) error {
			_, err := accounts.Scan(tx, dal.Page[accountKey]{Partition: scanned, Limit: 10, Checked: true})
			return errors.Join(err, addOne(accounts, accountKey{written, "a"})(tx))
		})
	}, wantOneARound(accounts, func(a *account) int64 { return a.Balance }))
}

// The workload is that of owners that store reports of the same blocks.
func TestRivalsNeverDeadlockOnManyGuardsThatNobodyWrites(t *testing.T) {
	neverDeadlocks(t, 3, func(b bank, rng *rand.Rand, name string) {
		b.SetRivals(true)
		key := accountKey{rng.Int64N(allLedgers), name}
		b.update(func(tx *dal.Tx) error {
			loans.Insert(tx, &account{accountKey: key, Balance: 1})
			return nil
		})
	}, wantOneARound(loans, func(a *account) int64 { return a.Balance }))
}

func addOne(table *dal.Table[accountKey, account], key accountKey) func(*dal.Tx) error {
	return func(tx *dal.Tx) error {
		a, err := table.Get(tx, key)
		if a != nil {
			a.Balance++
			table.Put(tx, a)
		}
		return err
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
