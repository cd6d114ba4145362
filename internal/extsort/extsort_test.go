package extsort

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestSortAndSeek(t *testing.T) {
	for name, size := range map[string]struct{ records, memory int }{
		"empty": {0, 100}, "one block": {3, 100}, "one run": {5000, 1 << 30}, "several passes": {20_000, 2000},
	} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(1, 2))
			// Keys share long starts, and differ only in trailing zeros.
			newKey := func() string {
				key := []byte(strings.Repeat("k", 12*random.IntN(3)))
				for range random.IntN(9) {
					key = append(key, "\x00a\xff"[random.IntN(3)])
				}
				return string(key)
			}
			dir, want, clashes := t.TempDir(), map[string]string{}, 0
			s := New(dir, size.memory)
			for i := range size.records {
				key := newKey()
				if _, again := want[key]; again {
					clashes++
				} else if want[key] = "of " + key; i%4000 == 1 {
					want[key] = strings.Repeat("v", 3*bufferSize)
				}
				if err := s.Add([]byte(key), []byte(want[key])); err != nil {
					t.Fatal(err)
				}
			}
			f, err := s.Sort(t.Context(), func(key, a, b []byte) error {
				if clashes--; string(a) != want[string(key)] || string(b) != string(a) {
					t.Errorf("a clash at %q has other values", key)
				}
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
			defer f.Close()
			if names, _ := os.ReadDir(dir); clashes != 0 || f.Len() != int64(len(want)) || len(names) > 0 {
				t.Errorf("%d clashes untold, %d records of %d, and the files %v", clashes, f.Len(), len(want), names)
			}

			keys := slices.Sorted(maps.Keys(want))
			expect := func(c *Cursor, keys []string, last bool) {
				t.Helper()
				for _, key := range keys {
					if !c.Next() || string(c.Key) != key || string(c.Value) != want[key] {
						t.Fatalf("got %q and %v, want %q", c.Key, c.Err(), key)
					}
				}
				if last && (c.Next() || c.Err() != nil) {
					t.Fatalf("got %q and %v, want the end", c.Key, c.Err())
				}
			}
			expect(f.All(), keys, true)
			var c Cursor
			for i := range 1000 {
				from := newKey()
				if i == 0 {
					from = strings.Repeat("\xff", 20)
				}
				at, _ := slices.BinarySearch(keys, from)
				end := min(at+40, len(keys))
				f.Seek(&c, []byte(from))
				expect(&c, keys[at:end], end == len(keys))
			}
		})
	}
}

func TestFailures(t *testing.T) {
	errClash := errors.New("clash")
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		ctx  context.Context
		dir  string
		want error
	}{
		{t.Context(), t.TempDir(), errClash},
		{cancelled, t.TempDir(), context.Canceled},
		{t.Context(), filepath.Join(t.TempDir(), "missing"), os.ErrNotExist},
	} {
		s := New(c.dir, 1000)
		err := errors.Join(s.Add([]byte("k"), nil), s.Add([]byte("k"), nil))
		if _, failure := s.Sort(c.ctx, func(_, _, _ []byte) error { return errClash }); err != nil || !errors.Is(failure, c.want) {
			t.Errorf("got %v and %v, want %v", err, failure, c.want)
		}
	}
}

func TestADiskThatChangesARecordIsFoundOut(t *testing.T) {
	s := New(t.TempDir(), 1)
	err := errors.Join(s.Add([]byte("a"), []byte("value")), s.Add([]byte("b"), nil))
	_, flipping := s.spill.file.WriteAt([]byte("V"), 3)
	f, sorting := s.Sort(t.Context(), nil)
	if err := errors.Join(err, flipping, sorting); err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	c, read := f.All(), 0
	for c.Next() {
		read++
	}
	if read != 2 || !errors.Is(c.Err(), errChanged) {
		t.Errorf("got %d records and %v", read, c.Err())
	}
}
