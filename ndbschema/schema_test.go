package ndbschema

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"herdfs/dal"
)

// Stores in use hold the layouts in testdata. A difference needs a new [Version]
// and a migration, and not just a new file.
func TestLayoutsAreThoseOfTheVersion(t *testing.T) {
	if got := Current().Version(); got != Version {
		t.Fatalf("Version is %d, and the migrations lead to %d", Version, got)
	}
	for version := int64(1); version <= Version; version++ {
		got := describe(t, Current().LayoutsAt(version))
		if want, err := os.ReadFile(fmt.Sprintf("testdata/v%d.txt", version)); err != nil || got != string(want) {
			t.Errorf("%v: the layouts of version %d are\n%s", err, version, got)
		}
	}
}

func TestMigrationsOnlyAppend(t *testing.T) {
	for version := int64(2); version <= Version; version++ {
		if got := Current().MigrationTo(version).Version; got != version {
			t.Errorf("the migration to version %d is numbered %d", version, got)
		}
		after := Current().LayoutsAt(version)
		for _, was := range Current().LayoutsAt(version - 1) {
			is := after[slices.IndexFunc(after, func(l *dal.Layout) bool { return l.ID == was.ID })]
			if !slices.Equal(was.Values, is.Values[:len(was.Values)]) {
				t.Errorf("version %d adds a column to %s, and not at the end", version, is.Name)
			}
			if len(is.Values) > len(was.Values) && (len(was.Values) == 0 || is.ID == Versions.Layout().ID || is.ID == Loads.Layout().ID) {
				t.Errorf("version %d adds a column to %s, which may gain none", version, is.Name)
			}
		}
	}
}

func describe(t *testing.T, layouts []*dal.Layout) string {
	columns := func(list []dal.Column) string {
		var words []string
		for _, c := range list {
			if c.Kind == dal.Bytes {
				c.Name += fmt.Sprintf("[%d]", c.MaxLen)
			}
			words = append(words, c.Name)
		}
		return strings.Join(words, " ")
	}
	classes := [...]string{dal.Bulk: " bulk", dal.BulkOnDisk: " bulk-on-disk"}
	var got strings.Builder
	byID := func(a, b *dal.Layout) int { return cmp.Compare(a.ID, b.ID) }
	layouts = slices.SortedFunc(slices.Values(layouts), byID)
	for i, l := range layouts {
		if int(l.ID) != i && !slices.ContainsFunc(dal.Layouts(), func(own *dal.Layout) bool { return own.Name == l.Name }) {
			t.Errorf("table %s has the ID %d, and is number %d", l.Name, l.ID, i)
		}
		marks := classes[l.Class]
		if l.FullyReplicated {
			marks += " fully-replicated"
		}
		fmt.Fprintf(&got, "%d %s%s (%s) %s\n", l.ID, l.Name, marks, columns(l.Key), columns(l.Values))
	}
	return got.String()
}

// Digests are stored, so the function may never change.
func TestDigest(t *testing.T) {
	inode := Inode{InodeKey: InodeKey{Name: NameOf("é.txt")}, ID: RootID + 1}
	if got, want := inode.Digest(), int64(-4969549633447078899); got != want {
		t.Errorf("got %d, want %d", got, want)
	}
}

// While a backup of NDB runs, a row that is changed is first copied into one row of moment_images.
func TestEveryRowFitsItsImage(t *testing.T) {
	width := func(columns []dal.Column, intLen, lengthLen int) int {
		total := 1
		for _, c := range columns {
			if c.Kind == dal.Int {
				total += intLen
			} else {
				total += lengthLen + c.MaxLen
			}
		}
		return total
	}
	all := Layouts()
	images := all[slices.IndexFunc(all, func(l *dal.Layout) bool { return l.Name == "moment_images" })]
	for _, l := range all[len(dal.Layouts()):] {
		const framing = 8 + 1
		if key, row := width(l.Key, 8, 0), width(l.Values, 10, 3); key+framing > images.Key[0].MaxLen || row > images.Values[0].MaxLen {
			t.Errorf("%s has keys of up to %d bytes, and rows of %d", l.Name, key, row)
		}
	}
}
