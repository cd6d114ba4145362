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
	layouts := slices.SortedFunc(slices.Values(Layouts()), byID)
	for i, l := range layouts {
		if i > 0 && l.ID == layouts[i-1].ID {
			t.Errorf("tables %s and %s have the same ID, %d", layouts[i-1].Name, l.Name, l.ID)
		}
		marks := classes[l.Class]
		if l.FullyReplicated {
			marks += " fully-replicated"
		}
		fmt.Fprintf(&got, "%d %s%s (%s) %s\n", l.ID, l.Name, marks, columns(l.Key), columns(l.Values))
	}
	want, err := os.ReadFile(fmt.Sprintf("testdata/v%d.txt", Version))
	if err != nil || got.String() != string(want) {
		t.Errorf("%v: the layouts are\n%s", err, &got)
	}
}

// Digests are stored, so the function may never change.
func TestDigest(t *testing.T) {
	inode := Inode{InodeKey: InodeKey{Name: NameOf("é.txt")}, ID: RootID + 1}
	if got, want := inode.Digest(), int64(-4969549633447078899); got != want {
		t.Errorf("got %d, want %d", got, want)
	}
}
