package ndbschema

import (
	"cmp"
	"slices"
	"testing"
)

// FuzzNames checks that a stored name comes back whole, and sorts as Java's signed bytes do.
func FuzzNames(f *testing.F) {
	names := []string{"", "a", "a ", "aé", "é", "日本", "\x00", "\x00\x00", "\x01", "\x02", "\x7f", "\x80", "\xff", "a\x00", "a\xff"}
	for _, a := range names {
		for _, b := range names {
			f.Add(a, b)
		}
	}
	f.Fuzz(func(t *testing.T, a, b string) {
		if got := NameOf(a).String(); got != a || len(NameOf(a)) > 2*len(a) {
			t.Errorf("%q is stored as %q, and read as %q", a, string(NameOf(a)), got)
		}
		want := slices.CompareFunc([]byte(a), []byte(b), func(x, y byte) int { return cmp.Compare(int8(x), int8(y)) })
		if got := cmp.Compare(NameOf(a), NameOf(b)); got != want {
			t.Errorf("%q and %q compare as %d, want %d", a, b, got, want)
		}
	})
}
