package embedded

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
)

func TestBulkRowsAreKeptApart(t *testing.T) {
	const rows = 500
	var layouts []*dal.Layout
	for id, class := range []dal.Class{dal.Metadata, dal.Bulk, dal.BulkOnDisk, dal.Metadata} {
		layouts = append(layouts, &dal.Layout{
			ID: byte(id), Class: class,
			Key:    []dal.Column{{Name: "id", Kind: dal.Int}},
			Values: []dal.Column{{Name: "data", Kind: dal.Bytes, MaxLen: 4096}},
		})
	}
	metadata := []dal.Write{largeRow(layouts[0], 0), largeRow(layouts[3], 0)}
	var bulk []dal.Write
	for i := range rows {
		bulk = append(bulk, largeRow(layouts[1], i), largeRow(layouts[2], i))
	}

	disk := vfs.NewCrashableMem()
	s := openBulk(t, disk, layouts)
	must(t, s.Update(func(dal.Snapshot) ([]dal.Write, error) { return metadata, nil }))
	must(t, s.Update(func(dal.Snapshot) ([]dal.Write, error) { return bulk, nil }))
	must(t, s.db.Flush())
	wantRows(t, s, bulk)
	for _, w := range metadata {
		if _, ok := s.rows[w.Key.Table()].get(w.Key); !ok {
			t.Errorf("bulk rows have pushed %q out of the cache", w.Key)
		}
	}
	const journals = 1
	if m := s.db.Metrics(); m.Total().TablesCount != int64(len(layouts)+journals) || m.BlobFiles.ValueSize != uint64(len(bulk)*len(bulk[0].Row)) {
		t.Errorf("there are %d table files, and %d bytes in blob files", m.Total().TablesCount, m.BlobFiles.ValueSize)
	}

	s = openBulk(t, disk.CrashClone(vfs.CrashCloneCfg{}), layouts)
	wantRows(t, s, append(metadata, bulk...))
	for i, w := range bulk {
		bulk[i] = dal.Write{Action: dal.Delete, Key: w.Key}
	}
	must(t, s.Update(func(dal.Snapshot) ([]dal.Write, error) { return bulk, nil }))
	must(t, s.db.Compact(t.Context(), []byte{0}, []byte{4}, false))
	wantRows(t, s, append(metadata, bulk...))
	if left := s.db.Metrics().BlobFiles.LiveCount; left != 0 {
		t.Errorf("%d blob files outlive their rows", left)
	}
}

func largeRow(layout *dal.Layout, id int) dal.Write {
	data := strings.Repeat(fmt.Sprintf("%d%07d", layout.ID, id), 512)
	return dal.Write{Action: dal.Insert, Key: layout.EncodeKey(dal.Value{Int: int64(id)}), Row: layout.EncodeRow(dal.Value{Bytes: data})}
}

func openBulk(t *testing.T, disk vfs.FS, layouts []*dal.Layout) *Store {
	t.Helper()
	s, err := Open("store", layouts, Options{FS: disk, CacheSize: 2 << 20})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func wantRows(t *testing.T, s *Store, writes []dal.Write) {
	t.Helper()
	must(t, s.View(func(snap dal.Snapshot) error {
		for _, w := range writes {
			if row, err := snap.Get(w.Key); err != nil || row != w.Row {
				return fmt.Errorf("the key %q has %.20q, and the error %w", w.Key, row, err)
			}
		}
		return nil
	}))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
