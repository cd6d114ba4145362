package embedded_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
)

// The pages overlap by one row or by none, and between them the rows ahead change in every way.
func TestPagesThatAreReadAheadAreCurrent(t *testing.T) {
	const rows, limit = 6000, 500
	store := open(t, "store", embedded.Options{FS: vfs.NewMem()})
	model := make([]dal.Row, 2*rows)
	write := func(b int, text string) dal.Write {
		w := put(key(1, b), text)
		if text == "" {
			w = dal.Write{Action: dal.Delete, Key: w.Key}
		}
		model[b] = w.Row
		return w
	}
	var writes []dal.Write
	for b := range rows {
		writes = append(writes, write(2*b, "first"))
	}
	check(t, update(store, writes...))
	// A commit this large takes all before it into Pebble.
	var elsewhere []dal.Write
	for b := range 20 {
		elsewhere = append(elsewhere, put(key(2, b), strings.Repeat("x", 5000)))
	}

	random, readAhead := rand.New(rand.NewPCG(1, 1)), 0
	for range 12 {
		for after := -1; ; {
			var want []dal.Entry
			var numbers []int
			for b := after + 1; b < len(model) && len(want) < limit; b++ {
				if model[b] != dal.Missing {
					want, numbers = append(want, dal.Entry{Key: key(1, b), Row: model[b]}), append(numbers, b)
				}
			}
			got := scan(t, store, dal.Range{Prefix: key(1, 0)[:dal.PartitionPrefixLen], After: key(1, after), Limit: limit})
			if !slices.Equal(got, want) {
				t.Fatalf("the page after %d has %d rows, and is not the %d that are there", after, len(got), len(want))
			}
			if len(got) < limit {
				break
			}
			readAhead += store.PagesReadAhead()
			after = numbers[limit-1-random.IntN(2)]

			near := min(after+1+random.IntN(3)+2*limit*random.IntN(2), len(model)-1)
			switch random.IntN(8) {
			case 0:
				check(t, update(store, write(near, "")))
			case 1:
				check(t, update(store, write(near, "changed")))
			case 2:
				check(t, update(store, elsewhere...))
			case 3:
				ingestion, err := store.Ingest()
				check(t, err)
				w := write(near, "ingested")
				check(t, ingestion.Add(dal.Entry{Key: w.Key, Row: w.Row}))
				check(t, ingestion.Commit(t.Context()))
			case 4:
				check(t, update(store, write(near, "settled")))
				check(t, update(store, elsewhere...))
			}
		}
	}
	if readAhead == 0 {
		t.Error("no page was read ahead")
	}

	// Closing waits for one that is being read.
	r := dal.Range{Prefix: key(1, 0)[:dal.PartitionPrefixLen], Limit: limit}
	for range 2 {
		r.After = scan(t, store, r)[limit-1].Key
	}
	check(t, store.Close())
}

// A writer's misses lead to a survey, and removals in the backlog widen that until it is followed.
// A page whose prefix then changed would not be outdated by writes to its partition.
func TestTheKeyOfALookupIsNotKept(t *testing.T) {
	const rows, removed = 1000, 500
	store := open(t, "store", embedded.Options{FS: vfs.NewMem()})
	var puts, deletes []dal.Write
	for b := range rows {
		puts = append(puts, put(key(1, b), strings.Repeat("x", 100))) // too many for the journal
		deletes = append(deletes, dal.Write{Action: dal.Delete, Key: key(1, b)})
	}
	check(t, update(store, puts...))
	check(t, update(store, deletes[:removed]...))
	for miss := range 2 {
		check(t, store.Update(func(s dal.Snapshot) ([]dal.Write, error) {
			buf := []byte(key(1, rows+miss))
			defer clear(buf)
			_, err := s.Get(dal.Key(unsafe.String(&buf[0], len(buf))))
			return nil, err
		}))
	}
	if got, want := store.FollowedPrefixes(), key(1, 0)[:dal.PartitionPrefixLen]; !slices.Equal(got, []dal.Key{want}) {
		t.Errorf("it follows %q, want %q", got, want)
	}
}
