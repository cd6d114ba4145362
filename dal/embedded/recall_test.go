package embedded_test

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
)

// joined returns the rows of keys in one, and whether the store has recalled that.
func joined(t *testing.T, store *embedded.Store, keys ...dal.Key) (all dal.Row, recalled bool) {
	t.Helper()
	check(t, store.View(func(s dal.Snapshot) error {
		var name dal.Key
		for _, k := range keys {
			name += k
		}
		if all = s.(dal.Recaller).Recall(name); all != dal.Missing {
			recalled = true
			return nil
		}
		for _, k := range keys {
			row, err := s.Get(k)
			check(t, err)
			all += row
		}
		s.(dal.Recaller).Remember(name, all, keys)
		return nil
	}))
	return all, recalled
}

// Small caches lose rows from full buckets and from the end of their logs, and a large row is
// not kept at all.
func TestNothingOutOfDateIsRecalled(t *testing.T) {
	for _, cacheSize := range []int64{1, 40 << 10, 200 << 10, 4 << 20} {
		store := open(t, "store", embedded.Options{FS: vfs.NewMem(), CacheSize: cacheSize})
		random, rows, recalls := rand.New(rand.NewPCG(4, uint64(cacheSize))), map[dal.Key]dal.Row{}, 0
		write := func(k dal.Key, size int) {
			w := put(k, string(rune('a'+random.IntN(26)))+strings.Repeat("x", size))
			rows[k] = w.Row
			check(t, update(store, w))
		}
		for i := range 8 {
			write(key(0, i), 0)
		}
		for range 5000 {
			switch random.IntN(20) {
			case 0:
				write(key(0, random.IntN(8)), []int{0, 1, 2, 3000}[random.IntN(4)])
			case 1:
				size := []int{0, 300}[random.IntN(2)]
				for range random.IntN(100) {
					write(key(1, random.IntN(5000)), size)
				}
			}
			a, b := key(0, random.IntN(8)), key(0, random.IntN(2))
			got, recalled := joined(t, store, a, b)
			if got != rows[a]+rows[b] {
				t.Fatalf("with a cache of %d it gave %.20q, want %.20q", cacheSize, got, rows[a]+rows[b])
			}
			if recalled {
				recalls++
			}
		}
		if cacheSize > 1 && recalls < 500 {
			t.Errorf("with a cache of %d it recalled only %d times", cacheSize, recalls)
		}
	}
}

func TestAnIngestionOutdatesWhatIsRemembered(t *testing.T) {
	store := open(t, "store", embedded.Options{FS: vfs.NewMem()})
	check(t, update(store, put(key(0, 0), "old")))
	joined(t, store, key(0, 0))
	if _, recalled := joined(t, store, key(0, 0)); !recalled {
		t.Fatal("it remembered nothing")
	}
	w := put(key(0, 0), "new")
	in, err := store.Ingest()
	check(t, err)
	check(t, errors.Join(in.Add(dal.Entry{Key: w.Key, Row: w.Row}), in.Commit(t.Context())))
	if got, _ := joined(t, store, w.Key); got != w.Row {
		t.Errorf("it gave %q", got)
	}
}

func TestATableThatSkipsTheCachesReadsAsAnyOther(t *testing.T) {
	uncached := *table
	uncached.SeldomFound = true
	store, err := embedded.Open("store", []*dal.Layout{&uncached}, embedded.Options{FS: vfs.NewMem()})
	check(t, err)
	defer func() { check(t, store.Close()) }()
	m := &modelled{t, store, map[dal.Key]dal.Row{}, rand.New(rand.NewPCG(5, 5))}
	for range 2000 {
		check(t, m.Update(m.change))
		check(t, m.View(func(s dal.Snapshot) error {
			m.checkRow(s, m.rows, m.randomKey())
			m.checkPage(s, m.rows)
			return nil
		}))
	}
	m.checkWhole(store)
}
