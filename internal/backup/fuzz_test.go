package backup

import (
	"bytes"
	"slices"
	"testing"

	"herdfs/internal/fuzzing"
)

func FuzzBackup(f *testing.F) { fuzzing.Run(f, parsers(f)) }

func TestLengthsThatLie(t *testing.T) { fuzzing.Lie(t, parsers(t)) }

func parsers(t testing.TB) []fuzzing.Parser {
	return []fuzzing.Parser{
		{Name: "file", Try: tryFile, Seeds: [][]byte{made(t, orchard)}},
		{Name: "rows", Try: tryRows, Seeds: fuzzing.Seeds("\x02\x02\x03fig\x04\x02\x04pear\x06")},
		{Name: "frames", Try: tryFrames, Seeds: fuzzing.Seeds(
			`T{"name":"baskets","key":[{"name":"id","type":"int"}]}` + "\nR\x02\nR\x04\nC\x00\x00\x00\x00\x00\x00\x00\x02",
		)},
	}
}

// tryRows takes a count and a payload of rows, and puts good checksums on them.
func tryRows(t *testing.T, input []byte) {
	if len(input) > 0 {
		tryFile(t, made(t, func(w *Writer) {
			_ = w.BeginTable(Describe(fruit))
			w.writeFrame(rowsFrame, input[1:])
			w.rows = uint64(input[0])
		}))
	}
}

// tryFrames makes a frame, with a good checksum, of each line's kind and payload.
func tryFrames(t *testing.T, input []byte) {
	tryFile(t, made(t, func(w *Writer) {
		for line := range bytes.SplitSeq(input, []byte("\n")) {
			if len(line) > 0 {
				w.writeFrame(line[0], line[1:])
			}
		}
	}))
}

// tryFile checks that only a whole backup is read, in order, and that a copy of it reads the same.
func tryFile(t *testing.T, file []byte) {
	all, err := entries(file, fruit, baskets)
	if _, unsound := Verify(bytes.NewReader(file)); unsound != nil && err == nil {
		t.Fatalf("a backup was read in spite of %v", unsound)
	}
	if err != nil {
		return
	}
	for i := 1; i < len(all); i++ {
		if all[i].Key <= all[i-1].Key {
			t.Fatalf("%q came after %q", all[i].Key, all[i-1].Key)
		}
	}
	if again, err := entries(copyOf(t, file), fruit, baskets); err != nil || !slices.Equal(again, all) {
		t.Errorf("%q comes back as %q, %v", all, again, err)
	}
}

func copyOf(t *testing.T, file []byte) []byte {
	r, err := NewReader(bytes.NewReader(file))
	must(t, err)
	return made(t, func(w *Writer) {
		for {
			table, err := r.NextTable()
			if must(t, err); table == nil {
				return
			}
			_ = w.BeginTable(table)
			for row, _ := r.NextRow(); row != nil; row, _ = r.NextRow() { // the file has been read once
				_ = w.Row(row)
			}
		}
	})
}
