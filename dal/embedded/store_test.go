package embedded_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"go.uber.org/goleak"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/internal/bubble"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	table = &dal.Layout{
		ID: 1, Name: "pairs",
		Key:    []dal.Column{{Name: "a", Kind: dal.Int}, {Name: "b", Kind: dal.Int}},
		Values: []dal.Column{{Name: "text", Kind: dal.Bytes, MaxLen: 5000}},
	}
	layouts = []*dal.Layout{table}
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func open(t testing.TB, dir string, opts embedded.Options) *embedded.Store {
	t.Helper()
	store, err := embedded.Open(dir, layouts, opts)
	check(t, err)
	t.Cleanup(func() { _ = store.Close() }) // fails where a test broke the disk
	return store
}

func key(a, b int) dal.Key {
	return table.EncodeKey(dal.Value{Int: int64(a)}, dal.Value{Int: int64(b)})
}

func put(key dal.Key, text string) dal.Write {
	return dal.Write{Action: dal.Replace, Key: key, Row: table.EncodeRow(dal.Value{Bytes: text})}
}

func update(store *embedded.Store, writes ...dal.Write) error {
	return store.Update(func(dal.Snapshot) ([]dal.Write, error) { return writes, nil })
}

func get(t testing.TB, store *embedded.Store, key dal.Key) (row dal.Row) {
	t.Helper()
	check(t, store.View(func(s dal.Snapshot) (err error) {
		row, err = s.Get(key)
		return err
	}))
	return row
}

func scan(t testing.TB, store *embedded.Store, r dal.Range) (entries []dal.Entry) {
	t.Helper()
	check(t, store.View(func(s dal.Snapshot) (err error) {
		entries, err = s.Scan(r)
		return err
	}))
	return entries
}

// onLogSync returns a disk that calls hook before each sync of the write-ahead log.
func onLogSync(fs vfs.FS, hook func() error) vfs.FS {
	return errorfs.Wrap(fs, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if (op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSync) && strings.HasSuffix(op.Path, ".log") {
			return hook()
		}
		return nil
	}))
}

// The caches must never show: not when they evict, when a row outgrows them, or
// when a row appears below where a scan last found the first.
func TestAgreesWithAMap(t *testing.T) {
	for _, cacheSize := range []int64{1, 1 << 20} {
		store := open(t, "store", embedded.Options{FS: vfs.NewMem(), CacheSize: cacheSize})
		random := rand.New(rand.NewPCG(1, uint64(cacheSize)))
		randomKey := func() dal.Key { return key(random.IntN(3), random.IntN(40)) }
		model := make(map[dal.Key]dal.Row)

		for round := range 6000 {
			w := dal.Write{Action: dal.Delete, Key: randomKey()}
			if sparse := round/500%2 == 1; random.IntN(50) == 0 || !sparse && random.IntN(2) == 0 {
				w = put(w.Key, strings.Repeat("x", random.IntN(1500)))
			}
			check(t, update(store, w))
			model[w.Key] = w.Row

			for _, k := range []dal.Key{w.Key, randomKey()} {
				if got := get(t, store, k); got != model[k] {
					t.Fatalf("round %d: key %q has %d bytes, want %d", round, k, len(got), len(model[k]))
				}
			}
			after := randomKey()
			r := dal.Range{Prefix: after[:1+8*random.IntN(2)], Limit: 1 + random.IntN(5)}
			if random.IntN(2) == 0 {
				r.After = after
			}
			if got, want := scan(t, store, r), scanMap(model, r); !slices.Equal(got, want) {
				t.Fatalf("round %d: %#v gave %.20q, want %.20q", round, r, got, want)
			}
		}
	}
}

func scanMap(model map[dal.Key]dal.Row, r dal.Range) (entries []dal.Entry) {
	for k, row := range model {
		if row != dal.Missing && k > r.After && strings.HasPrefix(string(k), string(r.Prefix)) {
			entries = append(entries, dal.Entry{Key: k, Row: row})
		}
	}
	slices.SortFunc(entries, func(a, b dal.Entry) int { return strings.Compare(string(a.Key), string(b.Key)) })
	return entries[:min(len(entries), r.Limit)]
}

func TestViewsSeeWholeCommits(t *testing.T) {
	const rows = 12 // more than the cache holds
	store := open(t, "store", embedded.Options{FS: vfs.NewMem(), CacheSize: 1})
	setAll := func(n int) {
		var writes []dal.Write
		for i := range rows {
			writes = append(writes, put(key(0, i), fmt.Sprint(n)))
		}
		check(t, update(store, writes...))
	}
	view := func(s dal.Snapshot) error {
		entries, err := s.Scan(dal.Range{Prefix: table.Prefix(), Limit: rows})
		for _, e := range entries {
			if row, err := s.Get(e.Key); err != nil || row != e.Row || row != entries[0].Row {
				return errors.Join(err, fmt.Errorf("key %q has %q beside %q", e.Key, row, entries))
			}
		}
		return err
	}

	var viewers sync.WaitGroup
	var done atomic.Bool
	defer viewers.Wait()
	defer done.Store(true)
	for range 2 {
		viewers.Go(func() {
			for !done.Load() {
				if err := store.View(view); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	for n := range 200 {
		setAll(n)
	}
}

func TestViewsDoNotWaitForSync(t *testing.T) {
	var armed atomic.Bool
	syncing, resume := make(chan struct{}), make(chan struct{})
	store := open(t, "store", embedded.Options{FS: onLogSync(vfs.NewMem(), func() error {
		if armed.Swap(false) {
			close(syncing)
			<-resume
		}
		return nil
	})})

	w := put(key(0, 0), "new")
	armed.Store(true)
	result := make(chan error, 1)
	go func() { result <- update(store, w) }()
	<-syncing
	if got := get(t, store, w.Key); got != w.Row || len(result) > 0 {
		t.Errorf("during the sync the row is %q, and %d updates have returned", got, len(result))
	}
	close(resume)
	check(t, <-result)
}

func TestPowerCut(t *testing.T) {
	const dir, writers, commits = "new/parent/store", 4, 200
	disk := vfs.NewCrashableMem()
	store := open(t, dir, embedded.Options{FS: disk})

	// Each commit writes two rows. The cuts fall while commits are under way.
	var acknowledged [writers]atomic.Int64
	var group sync.WaitGroup
	defer group.Wait()
	progress := make(chan struct{}, writers*commits)
	for w := range writers {
		group.Go(func() {
			for n := range commits {
				if err := update(store, put(key(w, 2*n), "x"), put(key(w, 2*n+1), strings.Repeat("y", 5000))); err != nil {
					t.Error(err)
				}
				acknowledged[w].Add(1)
				progress <- struct{}{}
			}
		})
	}
	for cut := range 10 {
		for range writers * commits / 10 {
			<-progress
		}
		var want [writers]int
		for w := range writers {
			want[w] = 2 * int(acknowledged[w].Load())
		}
		left := disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: cut % 2 * 50, RNG: rand.New(rand.NewPCG(1, uint64(cut)))})
		recovered := open(t, dir, embedded.Options{FS: left, CacheSize: 1})
		for w := range writers {
			got := len(scan(t, recovered, dal.Range{Prefix: key(w, 0)[:9], Limit: 2 * commits}))
			if got < want[w] || got%2 != 0 {
				t.Errorf("cut %d left %d of writer %d's rows, want an even number from %d up", cut, got, w, want[w])
			}
		}
		check(t, recovered.Close())
	}
}

func TestFailedSyncStopsTheStore(t *testing.T) {
	disk := vfs.NewCrashableMem()
	var fail atomic.Bool
	store := open(t, "store", embedded.Options{FS: onLogSync(disk, func() error {
		if fail.Swap(false) {
			return syscall.EIO
		}
		return nil
	})})
	kept := put(key(0, 0), "kept")
	check(t, update(store, kept))

	fail.Store(true)
	wantError(t, update(store, put(key(0, 1), "doubtful")), dal.ErrCommitUnknown)
	_, beginErr := store.Begin(t.Context())
	for _, err := range []error{
		update(store, put(key(0, 2), "refused")),
		update(store),
		store.View(func(dal.Snapshot) error { return nil }),
		store.Sync(t.Context()),
		beginErr,
	} {
		wantError(t, err, dal.ErrUnavailable)
		wantError(t, err, syscall.EIO)
	}

	_ = store.Close() // repeats the disk's error
	reopened := open(t, "store", embedded.Options{FS: disk})
	if a, b := get(t, reopened, kept.Key), get(t, reopened, key(0, 2)); a != kept.Row || b != dal.Missing {
		t.Errorf("after reopening, the acknowledged row is %q and the refused one %q", a, b)
	}
}

func TestFailedUpdateWritesNothing(t *testing.T) {
	store := open(t, "store", embedded.Options{FS: vfs.NewMem()})
	good := put(key(0, 0), "x")
	cause := errors.New("changed its mind")
	wantError(t, store.Update(func(dal.Snapshot) ([]dal.Write, error) { return []dal.Write{good}, cause }), cause)
	for _, bad := range []dal.Write{put("", "x"), put("\x09", "x"), {Action: dal.Insert, Key: key(0, 1)}} {
		if update(store, good, bad) == nil {
			t.Errorf("the write %#v succeeded", bad)
		}
	}
	if got := get(t, store, good.Key); got != dal.Missing {
		t.Errorf("the row is %q", got)
	}
}

func TestWriterLock(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		store := open(t, "store", embedded.Options{FS: vfs.NewMem()})
		step := dal.Step{Lock: dal.Shared, Keys: []dal.Key{key(0, 0)}}
		holder, err := store.Begin(t.Context())
		check(t, err)
		_, err = holder.Read(t.Context(), step)
		check(t, err)

		ctx, cancel := context.WithCancel(t.Context())
		read, updated := make(chan error), make(chan error, 1)
		go func() {
			_, err := store.Read(ctx, step)
			read <- err
		}()
		go func() { updated <- update(store, put(key(0, 0), "x")) }()
		synctest.Wait()
		cancel()
		wantError(t, <-read, context.Canceled)
		if len(updated) > 0 {
			t.Error("an update overtook a transaction's lock")
		}
		holder.Rollback()
		check(t, <-updated)
	})
}

// pathView fills a store and returns a view that reads as a path lookup would.
func pathView(t testing.TB) func() {
	store := open(t, "store", embedded.Options{FS: vfs.NewMem()})
	keys := []dal.Key{key(-1, -1)} // which has no row
	for i := range 7 {
		keys = append(keys, key(i, i))
		check(t, update(store, put(key(i, i), "row")))
	}
	read := func(s dal.Snapshot) error {
		for _, k := range keys {
			if _, err := s.Get(k); err != nil {
				return err
			}
		}
		return nil
	}
	return func() {
		if err := store.View(read); err != nil {
			t.Error(err)
		}
	}
}

func TestCachedViewDoesNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(100, pathView(t)); n > 0 {
		t.Errorf("a view made %v allocations", n)
	}
}

func BenchmarkViewOfEightRows(b *testing.B) {
	view := pathView(b)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			view()
		}
	})
}

func BenchmarkScan(b *testing.B) {
	const dead, live = 100_000, 18
	for name, litter := range map[string]func(i int) dal.Write{
		"clean":        func(i int) dal.Write { return put(key(1, i), "elsewhere") },
		"tombstones":   func(i int) dal.Write { return dal.Write{Action: dal.Delete, Key: key(0, -1-i)} },
		"old versions": func(i int) dal.Write { return put(key(0, i%live), "old") },
	} {
		b.Run(name, func(b *testing.B) {
			store := open(b, "store", embedded.Options{FS: vfs.NewMem()})
			for i := range dead {
				check(b, update(store, litter(i)))
			}
			for i := range live {
				check(b, update(store, put(key(0, i), "live")))
			}
			for b.Loop() {
				scan(b, store, dal.Range{Prefix: key(0, 0)[:9], Limit: 1000})
			}
		})
	}
}
