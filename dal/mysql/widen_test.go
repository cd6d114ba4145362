package mysql_test

import (
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/storetest"
)

func TestColumnsAreAddedBesideAnOlderStore(t *testing.T) {
	onDisk := *names
	onDisk.ID, onDisk.Name, onDisk.Class = 4, "on_disk", dal.BulkOnDisk
	narrow := []*dal.Layout{names, singles, &onDisk}
	widened := func(columns ...dal.Column) (wide []*dal.Layout) {
		for _, l := range narrow {
			w := *l
			w.Values = slices.Concat(l.Values, columns)
			wide = append(wide, &w)
		}
		return wide
	}
	number, text := dal.Column{Name: "number", Kind: dal.Int}, dal.Column{Name: "odd ` text", Kind: dal.Bytes, MaxLen: 9}
	wide := widened(number, text)

	url, drop, err := storetest.Server(t).NewDatabase()
	check(t, err)
	t.Cleanup(func() { check(t, drop()) })
	openWith := func(layouts []*dal.Layout) dal.Store {
		store, err := mysql.Open(t.Context(), url, layouts, mysql.Options{})
		check(t, err)
		t.Cleanup(func() { check(t, store.Close()) })
		return store
	}
	keyOf := func(l *dal.Layout) dal.Key {
		return l.EncodeKey([]dal.Value{{Int: 1}, {Bytes: "k"}}[:len(l.Key)]...)
	}
	put := func(store dal.Store, layouts []*dal.Layout, values ...dal.Value) {
		t.Helper()
		for _, l := range layouts {
			tx, err := store.Begin(t.Context())
			check(t, err)
			check(t, tx.Commit(t.Context(), []dal.Write{{Action: dal.Replace, Key: keyOf(l), Row: l.EncodeRow(values...)}}))
		}
	}
	want := func(store dal.Store, layouts []*dal.Layout, values ...dal.Value) {
		t.Helper()
		for _, l := range layouts {
			results, err := store.Read(t.Context(), dal.Step{Keys: []dal.Key{keyOf(l)}})
			check(t, err)
			if got := results[0].Rows[0]; got != l.EncodeRow(values...) {
				t.Errorf("%s has %q, want %v", l.Name, got, values)
			}
		}
	}

	older, old := openWith(narrow), dal.Value{Int: 7, Bytes: "old"}
	check(t, older.CreateTables(t.Context()))
	put(older, narrow, old)

	// One stops half way, and then several race.
	check(t, openWith(widened(number)[:2]).CreateTables(t.Context()))
	var racing errgroup.Group
	for range 3 {
		store := openWith(wide)
		racing.Go(func() error { return store.CreateTables(t.Context()) })
	}
	check(t, racing.Wait())
	check(t, older.CreateTables(t.Context()))

	newer := openWith(wide)
	want(newer, wide, old, dal.Value{}, dal.Value{})
	put(newer, wide, old, dal.Value{Int: -3}, dal.Value{Bytes: "new"})
	want(newer, wide, old, dal.Value{Int: -3}, dal.Value{Bytes: "new"})
	want(openWith(narrow), narrow, old)

	// This is why nothing is stored in them while the older store is in use.
	put(older, narrow, old)
	want(newer, wide, old, dal.Value{}, dal.Value{})
}
