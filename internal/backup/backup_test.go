package backup

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

var (
	header = Header{SchemaVersion: 1, Release: "v1.0.0", TakenAt: time.UnixMilli(1_800_000_000_000).UTC(), ClusterID: "CID-1", PoolID: "BP-1"}
	fruit  = &dal.Layout{
		ID: 1, Name: "fruit",
		Key:    []dal.Column{{Name: "tree", Kind: dal.Int}, {Name: "name", Kind: dal.Bytes, MaxLen: 8}},
		Values: []dal.Column{{Name: "weight", Kind: dal.Int}},
	}
	baskets = &dal.Layout{ID: 2, Name: "baskets", Key: []dal.Column{{Name: "id", Kind: dal.Int}}}
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func aFruit(tree int64, name string, weight int64) []dal.Value {
	return []dal.Value{{Int: tree}, {Bytes: name}, {Int: weight}}
}

// made returns the backup that fill makes, whose errors show at the end.
func made(t testing.TB, fill func(*Writer)) []byte {
	var out bytes.Buffer
	w := NewWriter(&out, header)
	fill(w)
	must(t, w.End())
	return out.Bytes()
}

func orchard(w *Writer) {
	_ = w.BeginTable(Describe(fruit))
	_ = w.Row(aFruit(math.MinInt64, "", -1))
	_ = w.Row(aFruit(7, "fig\x00\xff", math.MaxInt64))
	_ = w.BeginTable(Describe(baskets))
}

func entries(file []byte, layouts ...*dal.Layout) (all []dal.Entry, _ error) {
	r, err := NewReader(bytes.NewReader(file))
	if err != nil {
		return nil, err
	}
	for entry, err := range r.Entries(layouts) {
		if err != nil {
			return nil, err
		}
		all = append(all, entry)
	}
	return all, nil
}

func TestEveryTableHasAFate(t *testing.T) {
	for _, layout := range ndbschema.Layouts() {
		if FateOf(layout.Name) == 0 {
			t.Errorf("say in tables.go, and in docs/backup.md, whether a backup has the table %s", layout.Name)
		}
	}
	if len(fates) > len(ndbschema.Layouts()) {
		t.Error("tables.go names a table that does not exist")
	}
}

// Users keep such files, so this one may never be made anew.
func TestTheFormatStands(t *testing.T) {
	kept, err := os.ReadFile("testdata/format1.backup")
	must(t, err)
	if !bytes.Equal(made(t, orchard), kept) {
		t.Error("the writer has changed")
	}
	got, err := entries(kept, fruit, baskets)
	must(t, err)
	want := []dal.Entry{
		{Key: fruit.EncodeKey(dal.Value{Int: math.MinInt64}, dal.Value{}), Row: fruit.EncodeRow(dal.Value{Int: -1})},
		{Key: fruit.EncodeKey(dal.Value{Int: 7}, dal.Value{Bytes: "fig\x00\xff"}), Row: fruit.EncodeRow(dal.Value{Int: math.MaxInt64})},
	}
	if !slices.Equal(got, want) {
		t.Errorf("read %q, want %q", got, want)
	}
}

func TestColumnsAreMatchedByName(t *testing.T) {
	later := *fruit
	later.ID, later.Values = 0, []dal.Column{{Name: "colour", Kind: dal.Bytes, MaxLen: 8}, fruit.Values[0], {Name: "pips", Kind: dal.Int}}
	got, err := entries(made(t, orchard), &later, baskets)
	must(t, err)
	if want := later.EncodeRow(dal.Value{}, dal.Value{Int: -1}, dal.Value{}); got[0].Row != want || got[0].Key.Table() != 0 {
		t.Errorf("read %q, want the row %q", got[0], want)
	}

	later.Values = nil
	_, err = entries(made(t, orchard), &later, baskets)
	wantError(t, err, "fruit has the column weight")
	_, err = entries(made(t, orchard), fruit)
	wantError(t, err, "has the table baskets")
}

func TestAnyDamageIsFoundAndPlaced(t *testing.T) {
	whole := made(t, orchard)
	rows := bytes.Index(whole, []byte("fig"))
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		for _, file := range [][]byte{flipped, whole[:i], slices.Delete(slices.Clone(whole), i, i+1)} {
			_, err := Verify(bytes.NewReader(file))
			switch {
			case i < len(magic)+4:
				wantError(t, err, "header")
			case !errors.Is(err, ErrDamaged):
				t.Errorf("damage at byte %d: %v", i, err)
			case i == rows:
				wantError(t, err, "in the table fruit, at byte")
			}
		}
	}
	_, err := Verify(bytes.NewReader(append(whole, 0)))
	wantError(t, err, "in its end")
}

func TestSoundFramesMustMakeSense(t *testing.T) {
	for want, fill := range map[string]func(*Writer){
		"row 2 is out of order": func(w *Writer) { _, _ = w.Row(aFruit(1, "a", 1)), w.Row(aFruit(1, "a", 2)) },
		"row 1 does not fit":    func(w *Writer) { w.writeFrame(rowsFrame, []byte{2, 0xff, 0xff, 0xff, 0xff, 0x7f}) },
		"has 0 rows":            func(w *Writer) { w.rows++ },
		"has come before":       func(w *Writer) { _ = w.BeginTable(Describe(fruit)) },
		"no proper name":        func(w *Writer) { _ = w.BeginTable(&Table{Name: "\x1b[2J", Key: Describe(fruit).Key}) },
		"name has 9 bytes":      func(w *Writer) { _ = w.Row(aFruit(1, "pineapple", 1)) },
		"SHA-256":               func(w *Writer) { w.sum.Reset() },
	} {
		_, err := entries(made(t, func(w *Writer) {
			_ = w.BeginTable(Describe(fruit))
			fill(w)
		}), fruit)
		wantError(t, err, want)
	}
}

func TestALengthAllocatesNothing(t *testing.T) {
	file := binary.BigEndian.AppendUint32([]byte(magic+"\x00\x00\x00\x01H"), maxPayload)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := Verify(bytes.NewReader(file))
	runtime.ReadMemStats(&after)
	wantError(t, err, "cut short")
	if used := after.TotalAlloc - before.TotalAlloc; used > maxPayload/8 {
		t.Errorf("%d bytes were allocated for a file of %d", used, len(file))
	}
}

func TestABrokenConnectionIsNotDamage(t *testing.T) {
	broken := fmt.Errorf("the server closed the connection: %w", io.ErrUnexpectedEOF)
	_, err := Verify(io.MultiReader(bytes.NewReader(made(t, orchard)[:40]), iotest.ErrReader(broken)))
	if !errors.Is(err, broken) || errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestSave(t *testing.T) {
	const rows = 100_000 // They take several frames.
	whole := made(t, func(w *Writer) {
		_ = w.BeginTable(Describe(fruit))
		for i := range int64(rows) {
			_ = w.Row(aFruit(i, "plum", i))
		}
	})
	dir := t.TempDir()
	path := filepath.Join(dir, "b")
	save := func(file []byte, after error) (*Summary, error) {
		return Save(t.Context(), path, func(out io.Writer) error {
			_, err := out.Write(file)
			return errors.Join(err, after)
		})
	}
	_, err := save(whole, errors.New("no room"))
	wantError(t, err, "no room")
	_, err = save(whole[:len(whole)/2], nil)
	wantError(t, err, "cut short")

	summary, err := save(whole, nil)
	must(t, err)
	if got, want := fmt.Sprint(summary.Header, summary.Tables, summary.Bytes), fmt.Sprint(header, []Count{{"fruit", rows}}, len(whole)); got != want {
		t.Errorf("the summary is %s, want %s", got, want)
	}
	_, err = save(made(t, orchard), nil)
	wantError(t, err, "never replaces")
	files, err := os.ReadDir(dir)
	must(t, err)
	if info, err := os.Stat(path); err != nil || len(files) != 1 || info.Mode() != 0o600 || info.Size() != int64(len(whole)) {
		t.Errorf("the directory has %v, and the backup is %+v, %v", files, info, err)
	}
}
