package dal_test

import (
	"context"
	"errors"
	"math"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/internal/ndbrules"
	"herdfs/internal/storetest"
)

const (
	chunk       = 448_000 // the unit of a reserve
	reserveSize = 4 * chunk
	crateSize   = 20_000
	// spare is the room beside the reserve in a warehouse.
	spare = 3 * chunk
)

// A crate takes up room, and a receipt records that one was scrapped.
type crate struct {
	ID      int64
	Content string
}

func crateTable(id byte, name string) *dal.Table[int64, crate] {
	return dal.NewTable(dal.TableSpec[int64, crate]{
		ID: id, Name: name, Key: idColumn, KeyOf: func(c *crate) *int64 { return &c.ID },
		Values: func(r *crate, c *dal.Columns) { c.Bytes("content", crateSize, &r.Content) },
	})
}

var (
	crates, receipts = crateTable(104, "crates"), crateTable(105, "receipts")
	warehouseLayouts = append(dal.Layouts(), crates.Layout(), receipts.Layout())
)

// A warehouse is a store with a capacity and a whole reserve, and two runners on it.
type warehouse struct {
	*ndbrules.Store
	one, two bank
}

func newWarehouse(t *testing.T, unknownRate float64) warehouse {
	store := ndbrules.New(1, ndbrules.Options{UnknownRate: unknownRate, Layouts: warehouseLayouts})
	t.Cleanup(func() { _ = store.Close() })
	opts := dal.Options{Reserve: reserveSize}
	w := warehouse{store, newBank(t, store, opts), newBank(t, store, opts)}
	for store.Used() < reserveSize {
		w.tend()
	}
	store.SetCapacity(store.Used() + spare)
	return w
}

func (w warehouse) tend() {
	w.one.tend()
	w.two.checkRoom()
}

func (b bank) tend() {
	b.t.Helper()
	if err := b.Replenish(b.t.Context()); err != nil {
		b.t.Fatal(err)
	}
	b.checkRoom()
}

func (b bank) checkRoom() {
	b.t.Helper()
	if err := b.CheckRoom(b.t.Context()); err != nil {
		b.t.Fatal(err)
	}
}

func (b bank) wantFull(want bool) {
	b.t.Helper()
	if err := b.Room(); errors.Is(err, dal.ErrFull) != want {
		b.t.Fatalf("Room returns %v", err)
	}
}

func (b bank) stock(id int64) error {
	return b.Update(b.t.Context(), func(tx *dal.Tx) error {
		crates.Insert(tx, &crate{id, strings.Repeat("c", crateSize)})
		return b.Room()
	})
}

// fill stocks crates from 0 up until one is refused, and returns their number.
func (b bank) fill() (n int64) {
	b.t.Helper()
	for ; ; n++ {
		if err := b.stock(n); errors.Is(err, dal.ErrFull) {
			return n
		} else if err != nil {
			b.t.Fatal(err)
		}
	}
}

func (b bank) scrap(id int64, receiptSize int) error {
	return b.Update(b.t.Context(), func(tx *dal.Tx) error {
		crates.Delete(tx, id)
		receipts.Insert(tx, &crate{id, strings.Repeat("r", receiptSize)})
		return nil
	})
}

func (b bank) count(table *dal.Table[int64, crate]) (n int64) {
	for _, err := range table.All(b.t.Context(), b.Runner) {
		if err != nil {
			b.t.Fatal(err)
		}
		n++
	}
	return n
}

func TestAShortageReachesEveryRunnerAndEndsByItself(t *testing.T) {
	w := newWarehouse(t, 0)
	n := w.one.fill()
	if n != spare/crateSize || w.Used() < reserveSize+int(n)*crateSize {
		t.Fatalf("%d crates went in, and %d bytes are used", n, w.Used())
	}
	w.two.checkRoom()
	w.two.wantFull(true)

	w.SetCapacity(w.Used())
	for id := range n {
		if err := w.two.scrap(id, 10); err != nil {
			t.Fatal(err)
		}
		w.tend()
		// A chunk more than the reserve must be free as well.
		full := (id+1)*crateSize < chunk
		w.one.wantFull(full)
		w.two.wantFull(full)
	}
	if again := w.two.fill(); again != n-1 { // The receipts have the room of one.
		t.Errorf("%d crates went in the second time, and %d the first", again, n)
	}
}

func TestDeletesSucceedAmongRefusedWrites(t *testing.T) {
	for _, unknownRate := range []float64{0, 0.3} {
		w := newWarehouse(t, unknownRate)
		n := w.one.fill()
		w.SetCapacity(w.Used())
		// The second runner has not heard. Each receipt is as large as its crate.
		var stocked atomic.Int64
		together(2*int(n), func(i int) {
			b, id := []bank{w.one, w.two}[i/2%2], int64(i/2)
			if i%2 == 0 {
				if err := b.scrap(id, crateSize); err != nil {
					t.Errorf("delete: %v", err)
				}
			} else if err := b.stock(n + id); err == nil {
				stocked.Add(1)
			} else if !errors.Is(err, dal.ErrFull) {
				t.Errorf("write: %v", err)
			}
		})
		if left, scrapped := w.one.count(crates), w.one.count(receipts); left != stocked.Load() || scrapped != n {
			t.Errorf("%d crates of %d are there, and %d receipts of %d", left, stocked.Load(), scrapped, n)
		}
	}
}

func TestAnUnknownCommitIsResolvedInAFullStore(t *testing.T) {
	w := newWarehouse(t, 0.5)
	for id := range int64(3) {
		w.SetCapacity(w.Used())
		if err := w.one.scrap(id, 10); err != nil {
			t.Fatal(err)
		}
	}
	if got := w.one.count(receipts); got != 3 {
		t.Errorf("there are %d receipts", got)
	}
}

func TestRowsCanBeRemovedWithTheReserveGone(t *testing.T) {
	w := newWarehouse(t, 0)
	n := w.one.fill()
	w.SetCapacity(0)
	together(2*int(n), func(i int) {
		if i%2 == 0 {
			w.one.update(func(tx *dal.Tx) error { crates.Delete(tx, int64(i/2)); return nil })
		} else if err := w.one.scrap(-int64(i), 10); !errors.Is(err, dal.ErrFull) {
			t.Errorf("a commit that adds a row returns %v", err)
		}
	})
	if w.Used() > 100 {
		t.Errorf("%d bytes are still used", w.Used())
	}
	w.tend()
	w.two.wantFull(true)
	w.SetCapacity(math.MaxInt)
	w.tend()
	w.two.wantFull(false)
}

// A crampedStore refuses as many commits that insert as it is told to.
type crampedStore struct {
	dal.Store
	refusals *atomic.Int64
}

type crampedTransaction struct {
	dal.Transaction
	refusals *atomic.Int64
}

func (s crampedStore) Begin(ctx context.Context) (dal.Transaction, error) {
	txn, err := s.Store.Begin(ctx)
	return crampedTransaction{txn, s.refusals}, err
}

func (t crampedTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	for _, w := range writes {
		if w.Action == dal.Insert && t.refusals.Add(-1) >= 0 {
			t.Rollback()
			return dal.ErrFull
		}
	}
	return t.Transaction.Commit(ctx, writes)
}

func TestTheReserveFollowsItsSettingOnEveryStore(t *testing.T) {
	storetest.EachPlain(t, warehouseLayouts, func(t *testing.T, store dal.Store) {
		cramped := crampedStore{store, new(atomic.Int64)}
		wantChunks := func(want int) {
			t.Helper()
			results, err := store.Read(t.Context(), dal.Step{Range: dal.Range{Prefix: dal.Layouts()[1].Prefix(), Limit: 1000}})
			if err != nil {
				t.Fatal(err)
			}
			var size int
			for _, entry := range results[0].Entries {
				size += len(entry.Row)
			}
			if size/chunk != want {
				t.Fatalf("the reserve has %d bytes, want %d chunks", size, want)
			}
		}
		b := newBank(t, cramped, dal.Options{Reserve: 2*chunk + 1})
		for _, want := range []int{1, 2, 3, 3} {
			b.tend()
			b.wantFull(false)
			wantChunks(want)
		}
		cramped.refusals.Store(3)
		if err := b.scrap(1, 10); err != nil {
			t.Fatal(err)
		}
		b.checkRoom()
		b.wantFull(true)
		wantChunks(1)
		b.tend()
		b.wantFull(false)
		wantChunks(3)
		newBank(t, cramped, dal.Options{}).tend()
		wantChunks(0)
	})
}

// A meteredDisk has as much free space as it is told to.
type meteredDisk struct {
	vfs.FS
	free *atomic.Uint64
}

func (d meteredDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free.Load()}, nil
}

func TestRoomFollowsTheDisk(t *testing.T) {
	disk := meteredDisk{vfs.NewMem(), new(atomic.Uint64)}
	store, err := embedded.Open("store", warehouseLayouts, embedded.Options{FS: disk, CacheSize: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	b := newBank(t, store, dal.Options{DiskReserve: 100 << 20})
	for i, c := range []struct {
		mebibytes uint64
		advice    string
	}{{356, ""}, {355, "free 26 MiB"}, {0, "free 381 MiB"}, {380, "free 1 MiB"}, {381, ""}, {356, ""}} {
		disk.free.Store(c.mebibytes << 20)
		b.tend()
		err := b.stock(int64(i))
		if errors.Is(err, dal.ErrFull) != (c.advice != "") || err != nil && !strings.Contains(err.Error(), c.advice) {
			t.Errorf("with %d MiB free, got %v", c.mebibytes, err)
		}
		if err := b.scrap(int64(i), 10); err != nil {
			t.Error(err)
		}
	}
}
