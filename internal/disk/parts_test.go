package disk_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"herdfs/internal/disk"
)

func TestWriteParts(t *testing.T) {
	var failures int
	fsys := disk.Watch(disk.Real{}, func(error) { failures++ })
	for _, count := range []int{0, 1, 2, 500} { // The last is too many for one call.
		name := filepath.Join(t.TempDir(), "file")
		parts := slices.Repeat([][]byte{[]byte("ab"), nil, []byte("cde")}, count)
		want := slices.Concat(parts...)
		f, err := fsys.Create(name)
		if err != nil {
			t.Fatal(err)
		}
		_, headErr := f.WriteAt([]byte("head"), 0)
		n, writeErr := disk.WriteParts(f, parts, 4)
		got, readErr := os.ReadFile(name)
		if err := errors.Join(headErr, writeErr, readErr, f.Close()); err != nil || n != len(want) || !bytes.Equal(got, append([]byte("head"), want...)) {
			t.Errorf("wrote %d bytes of %d: %q, %v", n, len(want), got, err)
		}
		failures = 0
		if n, err := disk.WriteParts(f, parts, 4); count > 0 && (n != 0 || !errors.Is(err, os.ErrClosed) || failures != 1) {
			t.Errorf("a closed file took %d bytes, with %v and %d failures seen", n, err, failures)
		}
	}
}
