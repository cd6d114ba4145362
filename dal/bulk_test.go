package dal_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
	"herdfs/internal/storetest"
)

// These tests keep a library. A book is metadata, and owns a cover and its leaves.
type (
	book    struct{ ID, Leaves int64 }
	leafKey struct{ Book, Number int64 }
	leaf    struct {
		leafKey
		Text string
	}
)

const (
	coverSize = 8 << 10
	leafSize  = 4 << 10
)

var (
	books = dal.NewTable(dal.TableSpec[int64, book]{
		ID: 110, Name: "books", Key: idColumn, KeyOf: func(b *book) *int64 { return &b.ID },
		Values: func(b *book, c *dal.Columns) { c.Int("leaves", &b.Leaves) },
	})
	covers = dal.NewTable(dal.TableSpec[int64, crate]{
		ID: 111, Name: "covers", Class: dal.Bulk, Key: idColumn, KeyOf: func(c *crate) *int64 { return &c.ID },
		Values: func(r *crate, c *dal.Columns) { c.Bytes("picture", coverSize, &r.Content) },
	})
	leaves = dal.NewTable(dal.TableSpec[leafKey, leaf]{
		ID: 112, Name: "leaves", Class: dal.BulkOnDisk, KeyOf: func(l *leaf) *leafKey { return &l.leafKey },
		Key: func(k *leafKey, c *dal.Columns) {
			c.Int("book", &k.Book)
			c.Int("number", &k.Number)
		},
		Values: func(l *leaf, c *dal.Columns) { c.Bytes("text", leafSize, &l.Text) },
	})
	libraryLayouts = append(dal.Layouts(), books.Layout(), covers.Layout(), leaves.Layout())
)

// noise returns bytes that start with every value, and that depend on the seed.
func noise(seed int64, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	for i := range min(size, 256) {
		data[i] = byte(i + int(seed))
	}
	return string(data)
}

func putBook(tx *dal.Tx, id int64, text string) {
	covers.Insert(tx, &crate{id, text[:min(len(text), coverSize)]})
	var n int64
	for ; text != ""; n++ {
		size := min(len(text), leafSize)
		leaves.Insert(tx, &leaf{leafKey{id, n}, text[:size]})
		text = text[size:]
	}
	books.Insert(tx, &book{id, n})
}

func (b bank) shelve(id int64, text string) error {
	return b.Update(b.t.Context(), func(tx *dal.Tx) error { putBook(tx, id, text); return nil })
}

func leavesOf(b *book) (keys []leafKey) {
	for n := range b.Leaves {
		keys = append(keys, leafKey{b.ID, n})
	}
	return keys
}

func (b bank) pulp(id int64) {
	b.t.Helper()
	b.update(func(tx *dal.Tx) error {
		found, err := books.Get(tx, id)
		if found == nil {
			return err
		}
		for _, key := range leavesOf(found) {
			leaves.Delete(tx, key)
		}
		covers.Delete(tx, id)
		books.Delete(tx, id)
		return nil
	})
}

func (b bank) wantBook(id int64, want string) {
	b.t.Helper()
	got, err := dal.View(b.t.Context(), b.Runner, func(tx *dal.Tx) (string, error) {
		found, err := books.Get(tx, id)
		if found == nil {
			return "", err
		}
		cover, err := covers.Get(tx, id)
		if cover == nil {
			return "", errors.Join(err, dal.ErrCorrupt)
		}
		all, err := leaves.GetAll(tx, leavesOf(found))
		text := []string{cover.Content}
		for _, l := range all {
			if l == nil {
				return "", dal.ErrCorrupt
			}
			text = append(text, l.Text)
		}
		return strings.Join(text, ""), err
	})
	if err != nil || got != want[:min(len(want), coverSize)]+want {
		b.t.Errorf("book %d, of %d bytes, is not as it was written: %v", id, len(want), err)
	}
}

func (b bank) wantBulkRoom(inMemory, onDisk string) {
	b.t.Helper()
	for class, want := range map[dal.Class]string{dal.Bulk: inMemory, dal.BulkOnDisk: onDisk} {
		if err := b.BulkRoom(class); (err != nil) != (want != "") || err != nil && !strings.Contains(err.Error(), want) {
			b.t.Errorf("BulkRoom(%d) returns %v, want %q", class, err, want)
		}
	}
}

func TestBulkRowsAreFoundWhateverTheirKeys(t *testing.T) {
	storetest.Each(t, libraryLayouts, func(t *testing.T, store dal.Store) {
		b := newBank(t, store, dal.Options{})
		b.update(func(tx *dal.Tx) error {
			for _, key := range []leafKey{{1, 0}, {1, 1}, {1, 3}, {2, 0}} {
				leaves.Insert(tx, &leaf{key, fmt.Sprint(key.Book, key.Number)})
			}
			return nil
		})
		for want, keys := range map[string][]leafKey{
			"1 0,1 1,1 3,":     {{1, 0}, {1, 1}, {1, 3}},
			"1 0,1 1,,":        {{1, 0}, {1, 1}, {1, 2}},
			"1 3,1 1,1 0,":     {{1, 3}, {1, 1}, {1, 0}},
			"1 0,1 1,1 3,2 0,": {{1, 0}, {1, 1}, {1, 3}, {2, 0}},
		} {
			found, err := dal.View(t.Context(), b.Runner, func(tx *dal.Tx) ([]*leaf, error) { return leaves.GetAll(tx, keys) })
			var got strings.Builder
			for _, l := range found {
				got.WriteString(cmp.Or(l, new(leaf)).Text + ",")
			}
			if got.String() != want || err != nil {
				t.Errorf("%v: got %q, %v", keys, &got, err)
			}
		}
	})
}

func TestBulkRowsComeAndGoOnEveryStore(t *testing.T) {
	sizes := []int{1, 256, leafSize - 1, leafSize, leafSize + 1, coverSize, 256 * leafSize}
	for range 80 { // more than a batch can bear
		sizes = append(sizes, 16*leafSize)
	}
	storetest.Each(t, libraryLayouts, func(t *testing.T, store dal.Store) {
		b := newBank(t, store, dal.Options{})
		b.checkRoom()
		b.wantBulkRoom("", "")
		together(len(sizes), func(i int) {
			id, text := int64(i), noise(int64(i), sizes[i])
			if err := b.shelve(id, text); err != nil {
				t.Error(err)
			}
			b.wantBook(id, text)
		})
		// Trailing zeros and spaces are what a column of fixed width might lose.
		text := noise(4, leafSize) + "\x00 \x00 "
		b.update(func(tx *dal.Tx) error {
			covers.Put(tx, &crate{4, text})
			leaves.Put(tx, &leaf{leafKey{4, 0}, text[:leafSize]})
			leaves.Put(tx, &leaf{leafKey{4, 1}, text[leafSize:]})
			return nil
		})
		b.wantBook(4, text)
		together(len(sizes), func(i int) { b.pulp(int64(i)) })
		for _, layout := range []*dal.Layout{covers.Layout(), leaves.Layout()} {
			results, err := store.Read(t.Context(), dal.Step{Range: dal.Range{Prefix: layout.Prefix(), Limit: 1}})
			if err != nil || len(results[0].Entries) > 0 {
				t.Errorf("%s is not empty: %v", layout.Name, err)
			}
		}
	})
}

// A scale weighs the leaves in each trip to a store. Trips take time, as a [tap]'s do.
type scale struct {
	dal.Store
	mu sync.Mutex
	// These count leaves: in flight now and at most, in the largest trip, and ever read.
	flying, mostFlying, largest, read int
	// held, if set, is waited for by every trip that has leaves.
	held chan struct{}
}

type scaledTransaction struct {
	dal.Transaction
	scale *scale
}

func (s *scale) carry(n int) {
	s.mu.Lock()
	s.flying += n
	s.mostFlying, s.largest = max(s.mostFlying, s.flying), max(s.largest, n)
	s.mu.Unlock()
	if time.Sleep(time.Millisecond); n > 0 && s.held != nil {
		<-s.held
	}
	s.mu.Lock()
	s.flying -= n
	s.mu.Unlock()
}

func (s *scale) carrySteps(steps []dal.Step) {
	var n int
	for _, step := range steps {
		if len(step.Keys) > 0 && step.Keys[0].Table() == leaves.Layout().ID {
			n += len(step.Keys)
		}
	}
	s.mu.Lock()
	s.read += n
	s.mu.Unlock()
	s.carry(n)
}

func countLeaves(writes []dal.Write) (n int) {
	for _, w := range writes {
		if w.Key.Table() == leaves.Layout().ID {
			n++
		}
	}
	return n
}

func (s *scale) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	s.carrySteps(steps)
	return s.Store.Read(ctx, steps...)
}

func (s *scale) Begin(ctx context.Context) (dal.Transaction, error) {
	txn, err := s.Store.Begin(ctx)
	return scaledTransaction{txn, s}, err
}

func (x scaledTransaction) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	x.scale.carrySteps(steps)
	return x.Transaction.Read(ctx, steps...)
}

func (x scaledTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	x.scale.carry(countLeaves(writes))
	return x.Transaction.Commit(ctx, writes)
}

func weighed(t *testing.T, test func(*testing.T, bank, *scale)) {
	bubble.Test(t, func(t *testing.T) {
		store := &scale{Store: ndbrules.New(1, ndbrules.Options{})}
		defer func() { _ = store.Close() }()
		test(t, newBank(t, store, dal.Options{}), store)
	})
}

func TestTripsAreBoundedByTheirBytes(t *testing.T) {
	const (
		bookLeaves = 16
		perTrip    = 1<<20/leafSize + bookLeaves
	)
	weighed(t, func(t *testing.T, b bank, store *scale) {
		text := noise(0, bookLeaves*leafSize)
		phase := func(name string, wantRead int, do func(id int64)) {
			store.mostFlying, store.largest, store.read = 0, 0, 0
			together(200, func(i int) { do(int64(i)) })
			if store.largest > perTrip || store.largest < perTrip/2 || store.mostFlying > 5*perTrip || store.read != wantRead {
				t.Errorf("%s: up to %d leaves were in a trip and %d in flight, and %d were read", name, store.largest, store.mostFlying, store.read)
			}
		}
		phase("write", 0, func(id int64) {
			if err := b.shelve(id, text); err != nil {
				t.Error(err)
			}
		})
		phase("read", 200*bookLeaves, func(id int64) { b.wantBook(id, text) })
		phase("delete", 0, b.pulp)
	})
}

func TestMetadataDoesNotWaitForBulkRows(t *testing.T) {
	weighed(t, func(t *testing.T, b bank, store *scale) {
		text := noise(0, 256*leafSize)
		if err := b.shelve(-1, text); err != nil {
			t.Fatal(err)
		}
		store.held = make(chan struct{})
		var bulk sync.WaitGroup
		for id := range int64(20) { // more than there are lanes
			bulk.Go(func() { b.wantBook(-1, text) })
			bulk.Go(func() {
				if err := b.shelve(id, text); err != nil {
					t.Error(err)
				}
			})
		}
		time.Sleep(time.Second)
		b.found("a").lookUp("a") // The bubble fails if this blocks.
		close(store.held)
		bulk.Wait()
	})
}

func TestBulkRowsAreNeverHints(t *testing.T) {
	weighed(t, func(t *testing.T, b bank, store *scale) {
		if err := b.shelve(1, "text"); err != nil {
			t.Fatal(err)
		}
		for range 2 {
			b.update(func(tx *dal.Tx) error { _, err := leaves.Get(tx, leafKey{1, 0}); return err })
		}
		if store.read != 4 { // once to learn the footprint, and once under the lock
			t.Errorf("two updates read a leaf %d times", store.read)
		}
	})
}

// A localScale notes the leaves in each commit.
type localScale struct {
	dal.LocalStore
	commits []int
}

func (s *localScale) Update(change func(dal.Snapshot) ([]dal.Write, error)) error {
	time.Sleep(time.Millisecond)
	return s.LocalStore.Update(func(snap dal.Snapshot) ([]dal.Write, error) {
		writes, err := change(snap)
		s.commits = append(s.commits, countLeaves(writes))
		return writes, err
	})
}

func TestLocalCommitsAreBoundedByTheirBytes(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		inner, err := embedded.Open("store", libraryLayouts, embedded.Options{FS: vfs.NewMem(), CacheSize: 1 << 20})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = inner.Close() }()
		store, text := &localScale{LocalStore: inner}, noise(0, 256*leafSize)
		b := newBank(t, store, dal.Options{})
		together(10, func(i int) {
			if err := b.shelve(int64(i), text); err != nil {
				t.Error(err)
			}
			b.wantBook(int64(i), text)
		})
		if most := slices.Max(store.commits); most != 4*256 {
			t.Errorf("the commits had %v leaves", store.commits)
		}
	})
}

func TestAFullTablespaceFailsOnlyWhatNeedsIt(t *testing.T) {
	store := ndbrules.New(storetest.Seed(t), ndbrules.Options{UnknownRate: 0.1, Layouts: libraryLayouts})
	t.Cleanup(func() { _ = store.Close() })
	b := newBank(t, store, dal.Options{Reserve: chunk})
	// A commit whose outcome is unknown leaves the rest of the reserve to the next call.
	for range 100 {
		if b.tend(); store.Used() >= chunk && b.Room() == nil {
			break
		}
	}
	const n = 30
	text := noise(0, 2*leafSize)
	together(n, func(i int) {
		if err := b.shelve(int64(i), text); err != nil {
			t.Error(err)
		}
	})
	store.SetTablespace(0)
	together(3*n, func(i int) {
		switch id := int64(i); i / n {
		case 0:
			b.pulp(id)
		case 1:
			b.update(func(tx *dal.Tx) error { putBook(tx, id, ""); return nil })
		case 2:
			if err := b.shelve(id, text); !errors.Is(err, dal.ErrBulkFull) || errors.Is(err, dal.ErrFull) {
				t.Errorf("a write of leaves returns %v", err)
			}
		}
	})
	b.wantBulkRoom("", "room for file data is full")
	b.checkRoom()
	b.wantFull(false)
	if store.Used() < chunk {
		t.Errorf("the reserve has been drawn on: %d bytes are used", store.Used())
	}
	store.SetTablespace(1 << 20)
	b.checkRoom()
	b.wantBulkRoom("", "")
}

// A dial is a database that is as full as it is told to be.
type dial struct {
	dal.Store
	usage dal.BulkUsage
	err   error
}

func (d *dial) BulkUsage(context.Context) (dal.BulkUsage, error) { return d.usage, d.err }

func TestBulkRoomFollowsTheDatabase(t *testing.T) {
	store := &dial{Store: ndbrules.New(1, ndbrules.Options{})}
	b := newBank(t, store, dal.Options{})
	const memory, disk = "memory is 70% used, and takes file data again below 68%: buy some", "disk is"
	for _, c := range []struct {
		memory, disk     int64
		err              error
		inMemory, onDisk string
	}{
		{69, 89, nil, "", ""},
		{70, 0, nil, memory, memory},
		{68, 0, nil, "memory is 68%", "memory is 68%"},
		{67, 90, nil, "", disk},
		{0, 88, nil, "", disk},
		{0, 87, nil, "", ""},
		{0, 0, errors.New("no grant"), "no grant", "no grant"},
		{69, 0, nil, "", ""},
	} {
		store.err = c.err
		store.usage.Memory = dal.Usage{Name: "memory", Remedy: "buy some", Used: c.memory, Total: 100}
		store.usage.Disk = dal.Usage{Name: "disk", Used: c.disk, Total: 100}
		b.checkRoom()
		b.wantBulkRoom(c.inMemory, c.onDisk)
		b.wantFull(false)
	}
}

func TestBulkRoomClosesInAShortageOfMetadata(t *testing.T) {
	w := newWarehouse(t, 0)
	w.one.wantBulkRoom("", "")
	w.one.fill()
	w.one.wantBulkRoom("metadata store is full", "metadata store is full")
}

func TestBulkRoomFollowsTheDisk(t *testing.T) {
	disk := meteredDisk{vfs.NewMem(), new(atomic.Uint64)}
	store, err := embedded.Open("store", libraryLayouts, embedded.Options{FS: disk, CacheSize: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	b := newBank(t, store, dal.Options{DiskReserve: 100 << 20})
	for _, c := range []struct {
		mebibytes uint64
		advice    string
	}{{656, ""}, {655, "free 26 MiB"}, {680, "free 1 MiB"}, {681, ""}, {656, ""}} {
		disk.free.Store(c.mebibytes << 20)
		b.checkRoom()
		b.wantBulkRoom(c.advice, c.advice)
		b.wantFull(false)
	}
}
