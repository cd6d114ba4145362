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
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
	"herdfs/internal/storetest"
)

var keeping = dal.Options{KeepsMoments: true}

// moment returns the bank as it is now, and how to let go of that.
func (b bank) moment() (bank, func()) {
	b.t.Helper()
	still, err := b.OpenMoment(b.t.Context())
	if err != nil {
		b.t.Fatal(err)
	}
	end := func() {
		if err := still.Close(); err != nil {
			b.t.Error(err)
		}
	}
	b.t.Cleanup(end)
	return newBank(b.t, still, dal.Options{}), end
}

// byPages lists ledger 1 a few rows at a time.
func (b bank) byPages(limit int) (all []account) {
	b.t.Helper()
	for page := (dal.Page[accountKey]{Partition: 1, Limit: limit}); ; page.After = &all[len(all)-1].accountKey {
		found, err := dal.View(b.t.Context(), b.Runner, func(tx *dal.Tx) ([]account, error) { return accounts.Scan(tx, page) })
		if err != nil {
			b.t.Fatal(err)
		}
		if all = append(all, found...); len(found) < limit {
			return all
		}
	}
}

func numbered(prefix string, n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf("%s%03d", prefix, i))
	}
	return names
}

func TestAMomentShowsNoLaterChange(t *testing.T) {
	storetest.Each(t, bankLayouts, func(t *testing.T, store dal.Store) {
		b := newBank(t, store, keeping).found(append(numbered("m", 90), "", "\x00")...)
		want := b.byPages(1000)
		then, end := b.moment()
		for _, prefix := range []string{"a", "m0", "z"} {
			b.update(func(tx *dal.Tx) error {
				for _, name := range numbered(prefix, 40) {
					accounts.Insert(tx, &account{accountKey{1, name}, 1})
				}
				return nil
			})
		}
		b.update(func(tx *dal.Tx) error { // Rows that it has not read.
			for _, name := range append(numbered("m", 70), "", "never") {
				accounts.Delete(tx, accountKey{1, name})
			}
			branches.Put(tx, &branch{ID: 1, Version: 1, Name: "second"})
			return nil
		})
		for _, name := range []string{"m005", "m080", "m080"} {
			b.update(deposit(name, 1))
		}
		if err := b.TendMoments(t.Context()); err != nil {
			t.Fatal(err)
		}

		for _, limit := range []int{1, 7, 1000} {
			if got := then.byPages(limit); fmt.Sprint(got) != fmt.Sprint(want) {
				t.Errorf("in pages of %d the moment has %v, want %v", limit, got, want)
			}
		}
		got, err := dal.View(t.Context(), then.Runner, func(tx *dal.Tx) (string, error) {
			if err := tx.RequireLocks(); err != nil {
				return "", err
			}
			first, err := branches.Get(tx, 1)
			found, err2 := accounts.GetAll(tx, []accountKey{{1, "a001"}, {1, "m001"}, {1, "m080"}, {1, "m089"}})
			if err = errors.Join(err, err2); err != nil {
				return "", err
			}
			return fmt.Sprint(first, found[0], found[1], found[2], found[3]), nil
		})
		if want := "&{1 0 first} <nil> &{{1 m001} 100} &{{1 m080} 100} &{{1 m089} 100}"; got != want || err != nil {
			t.Errorf("by key the moment has %s, %v; want %s", got, err, want)
		}
		if err := then.Update(t.Context(), deposit("m080", 1)); err == nil {
			t.Error("a moment was changed")
		}

		end()
		if next, _ := b.moment(); next.statement() != b.statement() {
			t.Errorf("the next moment has %s, want %s", next.statement(), b.statement())
		}
	})
}

// Each change moves an account to another name, so a scan that is not of one moment miscounts.
func TestAMomentUnderLoadIsWhole(t *testing.T) {
	storetest.Each(t, bankLayouts, func(t *testing.T, store dal.Store) {
		const total = 24
		names := numbered("n", 2*total)
		b := newBank(t, store, keeping).found(names[:total]...)
		ctx, stop := context.WithCancel(t.Context())
		var movers sync.WaitGroup
		defer movers.Wait()
		defer stop()
		moved := make(chan struct{})
		for range 3 {
			mover := newBank(t, store, keeping)
			movers.Go(func() {
				for ctx.Err() == nil {
					keys := []accountKey{{1, names[rand.N(len(names))]}, {1, names[rand.N(len(names))]}}
					mover.update(func(tx *dal.Tx) error {
						found, err := accounts.GetAll(tx, keys)
						if err == nil && found[0] != nil && found[1] == nil {
							accounts.Delete(tx, keys[0])
							accounts.Insert(tx, &account{keys[1], found[0].Balance})
						}
						return err
					})
					select {
					case moved <- struct{}{}:
					case <-ctx.Done():
					}
				}
			})
		}
		movers.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
				select {
				case <-moved:
				default:
				}
			}
		})
		for range 4 {
			then, end := b.moment()
			first := then.byPages(3)
			for range 20 {
				<-moved
			}
			if again := then.byPages(5); len(first) != total || fmt.Sprint(again) != fmt.Sprint(first) {
				t.Fatalf("a moment of %d accounts has %v, and then %v", total, first, again)
			}
			end()
		}
	})
}

func imagesIn(t *testing.T, b bank) int64 {
	for _, table := range dal.Layouts() {
		if table.Name == "moment_images" {
			n, err := b.CountRows(t.Context(), table)
			if err != nil {
				t.Fatal(err)
			}
			return n
		}
	}
	panic("no table of images")
}

func wantEnded(t *testing.T, then bank) {
	t.Helper()
	_, err := dal.View(t.Context(), then.Runner, func(tx *dal.Tx) (*ledger, error) { return ledgers.Get(tx, 1) })
	if err == nil || !strings.Contains(err.Error(), "no longer keeps the moment") {
		t.Errorf("reading a moment that has ended: %v", err)
	}
}

func TestAMomentDoesNotOutliveItsReader(t *testing.T) {
	for _, ender := range []string{"leader", "next reader"} {
		bubble.Test(t, func(t *testing.T) {
			store := ndbrules.New(1, ndbrules.Options{Layouts: bankLayouts})
			b := newBank(t, store, keeping).found("a")
			tend := func() {
				for range 10 {
					if err := b.TendMoments(t.Context()); err != nil {
						t.Fatal(err)
					}
					time.Sleep(5 * time.Second)
				}
			}
			var frozen sync.RWMutex
			then, _ := newBank(t, storetest.Gated(store, func(context.Context, []dal.Step) error {
				if !frozen.TryRLock() {
					return errors.New("frozen")
				}
				frozen.RUnlock()
				return nil
			}), keeping).moment()
			b.update(deposit("a", 1))
			tend()
			then.want("a=100")
			if _, err := b.OpenMoment(t.Context()); !errors.Is(err, dal.ErrMomentBusy) {
				t.Errorf("a second moment: %v", err)
			}

			frozen.Lock()
			if ender == "next reader" {
				next, _ := b.moment()
				next.want("a=101")
			} else {
				tend()
				b.update(deposit("b", 1))
			}
			tend()
			if n := imagesIn(t, b); n != 0 {
				t.Errorf("after the %s, %d images are left", ender, n)
			}
			frozen.Unlock()
			wantEnded(t, then)
		})
	}
}

func TestKeepingMomentsCostsOneStatement(t *testing.T) {
	trips := func(opts dal.Options) (trips []string) {
		tapped(t, opts, func(_ *testing.T, b bank, store *tap) {
			b.update(deposit("a", 1))
			trips = store.take()
		})
		return trips
	}
	want := strings.Replace(strings.Join(trips(dal.Options{}), "; "), "lock ", "lock S:moment*1 ", 1)
	if got := strings.Join(trips(keeping), "; "); got != want {
		t.Errorf("the trips were %s, want %s", got, want)
	}
}

func TestAMomentGivesWayInAFullStore(t *testing.T) {
	store := ndbrules.New(1, ndbrules.Options{Layouts: append(warehouseLayouts, ledgers.Layout())})
	b := newBank(t, store, dal.Options{KeepsMoments: true, Reserve: chunk})
	b.update(func(tx *dal.Tx) error {
		crates.Insert(tx, &crate{1, strings.Repeat("x", crateSize)})
		return nil
	})
	if err := b.Replenish(t.Context()); err != nil {
		t.Fatal(err)
	}
	then, _ := b.moment()
	store.SetCapacity(store.Used() + crateSize/2)
	b.update(func(tx *dal.Tx) error {
		crates.Delete(tx, 1)
		return nil
	})
	wantEnded(t, then)
}
