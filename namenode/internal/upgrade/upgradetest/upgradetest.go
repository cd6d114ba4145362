// Package upgradetest invents the next two versions of the schema.
//
// The first adds columns to a busy table and to that of links, and a table of the links'
// lengths. The second adds columns to each other kind of table. Their rewrites add to what they
// find, so a row that is visited twice shows it.
package upgradetest

import (
	"slices"
	"testing"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/dal/mysql"
	"herdfs/internal/ndbrules"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

// The real version, and those after it.
const (
	Real int64 = ndbschema.Version + iota
	Next
	Last
)

// A Link is a symbolic link's row, from [Next] on.
type Link struct {
	Inode  int64
	Target string
	Visits int64
}

// A Length is that of a link's target. Twice is of [Last].
type Length struct{ Inode, Bytes, Twice int64 }

// The tables that are rewritten.
var (
	Links = dal.NewTable(dal.TableSpec[int64, Link]{
		ID: ndbschema.Symlinks.Layout().ID, Name: "symlinks", KeyOf: func(l *Link) *int64 { return &l.Inode }, Key: inodeKey,
		Values: func(l *Link, c *dal.Columns) {
			c.Bytes("target", ndbschema.Symlinks.Layout().Values[0].MaxLen, &l.Target)
			c.Int("visits", &l.Visits)
		},
	})
	Lengths = dal.NewTable(dal.TableSpec[int64, Length]{
		ID: 200, Name: "link_lengths", KeyOf: func(l *Length) *int64 { return &l.Inode }, Key: inodeKey,
		Values: func(l *Length, c *dal.Columns) {
			c.Int("bytes", &l.Bytes)
			c.Int("twice", &l.Twice)
		},
	})
)

func inodeKey(key *int64, c *dal.Columns) { c.Int("inode_id", key) }

var migrations = []ndbschema.Migration{{
	Version: Next, Tables: []string{"link_lengths"}, Columns: []string{"inodes.spare", "symlinks.visits"},
	Rewrites: []dal.Rewrite{
		Links.Rewrite(func(tx *dal.Tx, l *Link) error {
			l.Visits++
			Links.Put(tx, l)
			return nil
		}),
		Links.Rewrite(func(tx *dal.Tx, l *Link) error {
			Lengths.Insert(tx, &Length{Inode: l.Inode, Bytes: int64(len(l.Target))})
			return nil
		}),
	},
}, {
	Version: Last, Columns: []string{"link_lengths.twice", "cluster.spare", "namenodes.spare", "content_pages.spare"},
	Rewrites: []dal.Rewrite{Lengths.Rewrite(func(tx *dal.Tx, l *Length) error {
		l.Twice += 2 * l.Bytes
		Lengths.Put(tx, l)
		return nil
	})},
}}

// Schema returns that of a version from [Real] to [Last].
func Schema(version int64) *ndbschema.Schema {
	last := ndbschema.Schema{Layouts: []*dal.Layout{Lengths.Layout()}, Migrations: slices.Concat(ndbschema.Current().Migrations, migrations)}
	for _, known := range ndbschema.Layouts() {
		l := *known
		switch l.Name {
		case "symlinks":
			l = *Links.Layout()
		case "inodes", "cluster", "namenodes", "content_pages":
			l.Values = append(slices.Clip(l.Values), dal.Column{Name: "spare", Kind: dal.Bytes, MaxLen: 8})
		}
		last.Layouts = append(last.Layouts, &l)
	}
	return &ndbschema.Schema{Layouts: last.LayoutsAt(version), Migrations: last.Migrations[:version-1]}
}

// CheckRewritten fails the test unless there are so many links, and the rewrites up to a version
// have each visited them once.
func CheckRewritten(t *testing.T, store dal.Store, version int64, links int) {
	t.Helper()
	runner := dal.NewRunner(store, dal.Options{})
	defer runner.Close()
	var got, want []Length
	for link, err := range Links.All(t.Context(), runner) {
		if err != nil || link.Visits != 1 {
			t.Fatalf("got the link %+v, %v, want one visit", link, err)
		}
		bytes := int64(len(link.Target))
		want = append(want, Length{link.Inode, bytes, 2 * bytes * (version - Next)})
	}
	for length, err := range Lengths.All(t.Context(), runner) {
		must(t, err)
		got = append(got, *length)
	}
	if len(want) != links || !slices.Equal(got, want) {
		t.Fatalf("of %d links the lengths are %v, want %v", links, got, want)
	}
}

// An Opener returns one store, which begins without tables, as a release with some layouts
// opens it. It is closed when the test ends.
type Opener func(layouts []*dal.Layout) dal.Store

// Each is [storetest.Each] for tests that alter tables.
func Each(t *testing.T, test func(*testing.T, Opener)) {
	// Where a table is only a prefix of keys, the releases share a store that knows them all.
	shared := func(t *testing.T, store dal.Store) Opener {
		t.Cleanup(func() { must(t, store.Close()) })
		return func([]*dal.Layout) dal.Store { return store }
	}
	t.Run("embedded", func(t *testing.T) {
		store, err := embedded.Open(t.TempDir(), Schema(Last).Layouts, embedded.Options{CacheSize: 8 << 20})
		must(t, err)
		test(t, shared(t, store))
	})
	t.Run("ndbrules", func(t *testing.T) {
		test(t, shared(t, ndbrules.New(storetest.Seed(t), ndbrules.Options{UnknownRate: 0.1, Layouts: Schema(Last).Layouts})))
	})
	t.Run("mysql", func(t *testing.T) {
		url, drop, err := storetest.Server(t).NewDatabase()
		must(t, err)
		t.Cleanup(func() { must(t, drop()) })
		test(t, func(layouts []*dal.Layout) dal.Store {
			store, err := mysql.Open(t.Context(), url, layouts, mysql.Options{})
			must(t, err)
			t.Cleanup(func() { must(t, store.Close()) })
			return store
		})
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
