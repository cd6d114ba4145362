package dal_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
	"herdfs/internal/storetest"
)

// The runner's tests keep a bank: branches are ancestors, ledgers guard accounts.
type (
	branch struct {
		ID, Version int64
		Name        string
	}
	ledger     struct{ ID, Accounts int64 }
	accountKey struct {
		Ledger int64
		Name   string
	}
	account struct {
		accountKey
		Balance int64
	}
)

func idColumn(id *int64, c *dal.Columns) { c.Int("id", id) }

var (
	branches = dal.NewTable(dal.TableSpec[int64, branch]{
		ID: 103, Name: "branches", Key: idColumn, KeyOf: func(b *branch) *int64 { return &b.ID },
		IsAncestor: func(*branch) bool { return true },
		Values: func(b *branch, c *dal.Columns) {
			c.Int("version", &b.Version)
			c.Bytes("name", 8, &b.Name)
		},
	})
	ledgers = dal.NewTable(dal.TableSpec[int64, ledger]{
		ID: 102, Name: "ledgers", Key: idColumn, KeyOf: func(l *ledger) *int64 { return &l.ID },
		Values: func(l *ledger, c *dal.Columns) { c.Int("accounts", &l.Accounts) },
	})
	accounts    = dal.NewTable(accountSpec(101, "accounts", false))
	loans       = dal.NewTable(accountSpec(109, "loans", true))
	bankLayouts = append(dal.Layouts(), branches.Layout(), ledgers.Layout(), accounts.Layout(), loans.Layout())
)

func accountSpec(id byte, name string, guardAll bool) dal.TableSpec[accountKey, account] {
	return dal.TableSpec[accountKey, account]{
		ID: id, Name: name, Guard: ledgers, GuardAll: guardAll, KeyOf: func(a *account) *accountKey { return &a.accountKey },
		Key: func(k *accountKey, c *dal.Columns) {
			c.Int("ledger", &k.Ledger)
			c.Bytes("name", 8, &k.Name)
		},
		Values: func(a *account, c *dal.Columns) { c.Int("balance", &a.Balance) },
	}
}

type bank struct {
	t *testing.T
	*dal.Runner
}

func newBank(t *testing.T, store dal.Store, opts dal.Options) bank {
	b := bank{t, dal.NewRunner(store, opts)}
	t.Cleanup(b.Close)
	return b
}

// found adds branch 1, ledger 1 and accounts that hold 100 each.
func (b bank) found(names ...string) bank {
	b.update(func(tx *dal.Tx) error {
		branches.Insert(tx, &branch{ID: 1, Name: "first"})
		ledgers.Insert(tx, &ledger{ID: 1, Accounts: int64(len(names))})
		for _, name := range names {
			accounts.Insert(tx, &account{accountKey{1, name}, 100})
		}
		return nil
	})
	return b
}

func (b bank) update(op func(*dal.Tx) error) {
	b.t.Helper()
	if err := b.Update(b.t.Context(), op); err != nil {
		b.t.Error(err)
	}
}

// statement lists ledger 1 as "a=100 b=100".
func (b bank) statement() string {
	var entries []string
	for a, err := range accounts.Partition(b.t.Context(), b.Runner, 1) {
		if err != nil {
			b.t.Fatal(err)
		}
		entries = append(entries, fmt.Sprintf("%s=%d", a.Name, a.Balance))
	}
	return strings.Join(entries, " ")
}

func (b bank) want(statement string) {
	b.t.Helper()
	if got := b.statement(); got != statement {
		b.t.Errorf("the ledger holds %q, want %q", got, statement)
	}
}

// deposit reads the branch, and opens the account if it must.
func deposit(name string, amount int64) func(*dal.Tx) error {
	return func(tx *dal.Tx) error {
		if _, err := branches.Get(tx, 1); err != nil {
			return err
		}
		a, err := accounts.Get(tx, accountKey{1, name})
		switch {
		case err != nil:
		case a == nil:
			accounts.Insert(tx, &account{accountKey{1, name}, amount})
		default:
			a.Balance += amount
			accounts.Put(tx, a)
		}
		return err
	}
}

func eachBank(t *testing.T, test func(t *testing.T, one, two bank)) {
	storetest.Each(t, bankLayouts, func(t *testing.T, store dal.Store) {
		test(t, newBank(t, store, dal.Options{}).found("a", "b", "c"), newBank(t, store, dal.Options{BatchSize: 3, HintRows: 1}))
	})
}

func together(n int, work func(i int)) {
	var workers sync.WaitGroup
	for i := range n {
		workers.Go(func() { work(i) })
	}
	workers.Wait()
}

func TestUpdatesTakeEffectExactlyOnce(t *testing.T) {
	eachBank(t, func(_ *testing.T, one, two bank) {
		together(12, func(i int) {
			for round := range 10 {
				[]bank{one, two}[i%2].update(deposit([]string{"a", "new"}[round%2], 1))
			}
		})
		one.want("a=160 b=100 c=100 new=60")
	})
}

func TestLockedViewsSeeWholeUpdates(t *testing.T) {
	eachBank(t, func(t *testing.T, one, two bank) {
		together(6, func(i int) {
			b := []bank{one, two}[i%2]
			for range 10 {
				// A transfer may move the money to an account of another name.
				b.update(func(tx *dal.Tx) error {
					all, err := accounts.Scan(tx, dal.Page[accountKey]{Partition: 1, Limit: 100})
					if len(all) == 0 || err != nil {
						return err
					}
					accounts.Delete(tx, all[0].accountKey)
					return deposit(string(rune('a'+i)), all[0].Balance)(tx)
				})
				total, err := dal.View(t.Context(), b.Runner, func(tx *dal.Tx) (total int64, err error) {
					if err := tx.RequireLocks(); err != nil {
						return 0, err
					}
					all, err := accounts.Scan(tx, dal.Page[accountKey]{Partition: 1, Limit: 100})
					for _, a := range all {
						total += a.Balance
					}
					return total, err
				})
				if total != 300 || err != nil {
					t.Errorf("the bank holds %d, %v", total, err)
				}
			}
		})
	})
}

func TestAFailedOperationLeavesNothingAndHarmsNoOther(t *testing.T) {
	// All but the first fail an operation that returns nil.
	failures := map[string]func(*dal.Tx){
		"refused":                              func(*dal.Tx) {},
		"panicked":                             func(*dal.Tx) { panic("oops") },
		"name has 9 bytes, and the limit is 8": func(tx *dal.Tx) { branches.Put(tx, &branch{ID: 2, Name: "123456789"}) },
		"scan of accounts after a write":       func(tx *dal.Tx) { _, _ = accounts.Scan(tx, dal.Page[accountKey]{Partition: 1, Limit: 1}) },
		"duplicate key": func(tx *dal.Tx) {
			ledgers.Insert(tx, &ledger{ID: 2})
			ledgers.Insert(tx, &ledger{ID: 2})
		},
	}
	eachBank(t, func(t *testing.T, one, _ bank) {
		var workers sync.WaitGroup
		for want, fail := range failures {
			workers.Go(func() { one.update(deposit("b", 1)) })
			workers.Go(func() {
				err := one.Update(t.Context(), func(tx *dal.Tx) error {
					err := deposit("a", 1)(tx)
					if fail(tx); want == "refused" {
						return errors.New(want)
					}
					return err
				})
				if err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("got %v, want %q", err, want)
				}
			})
		}
		workers.Wait()
		one.want("a=100 b=105 c=100")
	})
}

func TestAnOperationSeesItsOwnWrites(t *testing.T) {
	eachBank(t, func(t *testing.T, one, _ bank) {
		one.update(func(tx *dal.Tx) error {
			accounts.Delete(tx, accountKey{1, "a"})
			accounts.Delete(tx, accountKey{1, "b"})
			err := errors.Join(deposit("a", 1)(tx), deposit("a", 2)(tx), deposit("d", 4)(tx), deposit("e", 5)(tx))
			accounts.Delete(tx, accountKey{1, "d"})
			return err
		})
		one.want("a=3 c=100 e=5")

		found, err := dal.View(t.Context(), one.Runner, func(tx *dal.Tx) ([]*account, error) {
			return accounts.GetAll(tx, []accountKey{{1, "e"}, {1, "b"}, {1, "a"}, {1, "e"}})
		})
		if err != nil || found[0].Balance != 5 || found[1] != nil || found[2].Name != "a" || found[3].Balance != 5 {
			t.Errorf("found %v, %v", found, err)
		}
	})
}

func TestViewRefusesWritesAndReportsTrueCorruption(t *testing.T) {
	eachBank(t, func(t *testing.T, one, _ bank) {
		_, err := dal.View(t.Context(), one.Runner, func(tx *dal.Tx) (bool, error) { return true, deposit("a", 1)(tx) })
		if err == nil || !strings.Contains(err.Error(), "write to accounts in a view") {
			t.Errorf("a view that wrote returned %v", err)
		}
		_, err = dal.View(t.Context(), one.Runner, func(*dal.Tx) (bool, error) { return true, dal.ErrCorrupt })
		if !errors.Is(err, dal.ErrCorrupt) {
			t.Errorf("a view that found corruption returned %v", err)
		}
		one.want("a=100 b=100 c=100")
	})
}

// An operation whose footprint is different on every run still finishes.
func TestAnUnpredictableOperationFinishes(t *testing.T) {
	eachBank(t, func(_ *testing.T, one, _ bank) {
		together(4, func(int) {
			one.update(func(tx *dal.Tx) error {
				_, err := ledgers.Get(tx, 100+rand.Int64N(50))
				return errors.Join(err, deposit("a", 1)(tx))
			})
		})
		one.want("a=104 b=100 c=100")
	})
}

func TestIterationCrossesPages(t *testing.T) {
	eachBank(t, func(t *testing.T, one, _ bank) {
		const n = 2100
		one.update(func(tx *dal.Tx) error {
			for id := range int64(n) {
				ledgers.Insert(tx, &ledger{ID: -1 - id, Accounts: id % 2})
			}
			return nil
		})
		if err := ledgers.Prune(t.Context(), one.Runner, func(l *ledger) bool { return l.Accounts != 0 }); err != nil {
			t.Fatal(err)
		}
		next := int64(1 - n)
		for l, err := range ledgers.All(t.Context(), one.Runner) {
			if err != nil || l.ID != next {
				t.Fatalf("got %v, %v, want ledger %d", l, err, next)
			}
			next += 2
		}
		if next != 1 {
			t.Errorf("the rows stopped before %d", next)
		}
	})
}

func TestUnknownCommitsAreResolvedAndSwept(t *testing.T) {
	store := ndbrules.New(7, ndbrules.Options{UnknownRate: 0.6})
	defer func() { _ = store.Close() }()
	b := newBank(t, store, dal.Options{}).found("a")
	for range 50 {
		b.update(deposit("a", 1))
	}
	b.want("a=150")

	markers := func() int {
		results, err := store.Read(t.Context(), dal.Step{Range: dal.Range{Prefix: dal.Layouts()[0].Prefix(), Limit: 1000}})
		if err != nil {
			t.Fatal(err)
		}
		return len(results[0].Entries)
	}
	before := markers()
	if err := b.Sweep(t.Context()); err != nil || markers() != before || before < 10 {
		t.Fatalf("%d fences were left, and %d after an early sweep: %v", before, markers(), err)
	}
	later := newBank(t, store, dal.Options{Now: func() time.Time { return time.Now().Add(48 * time.Hour) }})
	if err := later.Sweep(t.Context()); err != nil || markers() >= before {
		t.Errorf("%d of %d markers are left after a late sweep: %v", markers(), before, err)
	}
}

func TestACancelledCallDoesNothing(t *testing.T) {
	eachBank(t, func(t *testing.T, one, _ bank) {
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if err := one.Update(ctx, deposit("a", 1)); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		one.want("a=100 b=100 c=100")
	})
}
