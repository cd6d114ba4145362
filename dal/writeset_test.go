package dal

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

// A writeSet must act on any table as its writes would, one after another.
func TestWriteSetAgainstAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	anyKey := func() Key { return Key([]byte{1, byte(random.IntN(30))}) }
	scan := func(rows map[Key]Row, r Range) (found []Entry) {
		for _, key := range slices.Sorted(maps.Keys(rows)) {
			if key > r.After && len(found) < r.Limit {
				found = append(found, Entry{key, rows[key]})
			}
		}
		return found
	}
	apply := func(rows map[Key]Row, w Write) {
		if _, exists := rows[w.Key]; exists && w.Action == Insert {
			t.Fatalf("insert of %q, which exists", w.Key)
		}
		if rows[w.Key] = w.Row; w.Action == Delete {
			delete(rows, w.Key)
		}
	}

	for range 2000 {
		before := map[Key]Row{}
		for range 15 {
			before[anyKey()] = "old"
		}
		want, batch := maps.Clone(before), new(writeSet)
		for range 1 + random.IntN(8) {
			op := new(writeSet)
			for range random.IntN(8) {
				w := Write{Insert, anyKey(), Row(rune('a' + random.IntN(26)))}
				if _, exists := want[w.Key]; exists {
					w.Action = Replace
				}
				if random.IntN(3) == 0 {
					w.Action, w.Row = Delete, Missing
				}
				apply(want, w)
				if err := op.add(new(table), w); err != nil {
					t.Fatal(err)
				}
			}
			if err := batch.addAll(op); err != nil {
				t.Fatal(err)
			}
		}

		got := maps.Clone(before)
		for _, w := range batch.list() {
			apply(got, w)
		}
		if !maps.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
		r := Range{Prefix: "\x01", After: anyKey(), Limit: 1 + random.IntN(20)}
		base := scan(before, r)
		if entries, known := batch.overlay(r, base); known && !slices.Equal(entries, scan(want, r)) || !known && len(base) < r.Limit {
			t.Fatalf("a scan found %q, %v, want %q", entries, known, scan(want, r))
		}
	}
}
