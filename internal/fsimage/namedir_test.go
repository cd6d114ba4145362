package fsimage

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"herdfs/internal/fsimage/editstest"
)

var identity = Identity{Layout: -66, NamespaceID: 7, ClusterID: "CID-caf\u00e9 1", PoolID: "BP-1-fe80::1-2", CTime: 1 << 40}

func put(t *testing.T, dir, name, text string) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}

func newDir(t *testing.T) (dir, image string) {
	t.Helper()
	dir = filepath.Join(t.TempDir(), "name")
	w, err := CreateNameDir(dir, identity)
	must(t, err)
	return dir, sample().writeTo(t, w)
}

func TestNameDir(t *testing.T) {
	dir, image := newDir(t)
	current := filepath.Join(dir, "current")
	for _, other := range []string{"fsimage_0000000000000000009", "fsimage.ckpt_9000000000000000000", "fsimage_9000000000000000000.md5"} {
		put(t, current, other, "")
	}
	want := NameDir{Identity: identity, Current: current, Image: image, ImageTxID: 1 << 41, SeenTxID: 1 << 41}
	reads := func() {
		t.Helper()
		for _, path := range []string{dir, current} {
			if got, err := ReadNameDir(path); err != nil || *got != want {
				t.Errorf("got %+v, %v; want %+v", got, err, want)
			}
		}
	}
	reads()
	want.Rollback, want.Interrupted = filepath.Join(dir, "previous"), filepath.Join(dir, "removed.tmp")
	put(t, dir, "previous", "")
	put(t, dir, "removed.tmp", "")
	reads()
	want.Rollback = filepath.Join(current, "fsimage_rollback_9000000000000000000")
	put(t, "", want.Rollback, "")
	reads()

	img, err := Open(image)
	must(t, err)
	defer func() { must(t, img.Close()) }()
	if must(t, want.Owns(img)); img.Layout != -66 {
		t.Errorf("the image has layout %d", img.Layout)
	}
	want.ImageTxID++
	wantError(t, want.Owns(img), "section NS_INFO: it ends at transaction")
	want.NamespaceID++
	wantError(t, want.Owns(img), "section NS_INFO: it is of namespace 7")
}

func TestBadNameDirs(t *testing.T) {
	const ids = "clusterID=c\nblockpoolID=b\ncTime=0\nnamespaceID=1\n"
	for want, file := range map[string][2]string{
		`storageType "DATA_NODE"`:      {"VERSION", "storageType=DATA_NODE\n"},
		`layoutVersion ""`:             {"VERSION", ids + "storageType=NAME_NODE\n"},
		"layout version -63 is older":  {"VERSION", ids + "storageType=NAME_NODE\nlayoutVersion=-63\n"},
		"a blockpoolID are needed":     {"VERSION", ids + "storageType=NAME_NODE\nlayoutVersion=-67\nblockpoolID=\n"},
		`"1x", which is not a transac`: {"seen_txid", "1x"},
	} {
		dir, _ := newDir(t)
		put(t, filepath.Join(dir, "current"), file[0], file[1])
		_, err := ReadNameDir(dir)
		wantError(t, err, want)
	}
	dir, image := newDir(t)
	must(t, os.Remove(image))
	_, err := ReadNameDir(dir)
	wantError(t, err, "holds no fsimage")
	must(t, os.Rename(filepath.Join(dir, "current"), filepath.Join(dir, "previous.tmp")))
	_, err = ReadNameDir(dir)
	wantError(t, err, "previous.tmp shows that a change was interrupted")
}

func TestCreateNameDirReplacesOnlyItsOwnRemains(t *testing.T) {
	dir := t.TempDir()
	crashed, err := CreateNameDir(dir, identity)
	must(t, err)
	defer crashed.Abort()
	if _, err := ReadNameDir(dir); err == nil {
		t.Error("an unfinished directory can be read")
	}
	w, err := CreateNameDir(dir, identity)
	must(t, err)
	sample().writeTo(t, w)
	_, err = CreateNameDir(dir, identity)
	wantError(t, err, `is not empty: it holds "current"`)
}

func TestReadEdits(t *testing.T) {
	const start, mkdir, key, end = editstest.Start, editstest.Mkdir, editstest.NewKey, editstest.End
	dir := t.TempDir()
	open := append(editstest.Segment(14, start, key), bytes.Repeat([]byte{opPadding}, 1000)...)
	put(t, dir, "edits_0000000000000000001-0000000000000000008", "not read")
	put(t, dir, "edits_0000000000000000009-0000000000000000013", string(editstest.Segment(9, start, mkdir, mkdir, mkdir, end)))
	put(t, dir, "edits_inprogress_0000000000000000014", string(open))
	put(t, dir, "edits_inprogress_0000000000000000016", "")
	put(t, dir, "edits_inprogress_0000000000000000016.empty", "not read")
	got, err := ReadEdits(t.Context(), dir, 10)
	must(t, err)
	for i := range got {
		got[i].File = ""
	}
	if want := []Segment{{"", 9, 13, 2}, {"", 14, 15, 0}, {"", 16, 15, 0}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	whole := editstest.Segment(1, start, mkdir, end)
	refuses := func(name string, log []byte) {
		t.Helper()
		dir := t.TempDir()
		put(t, dir, name, string(log))
		_, err := ReadEdits(t.Context(), dir, 0)
		wantError(t, err, name+": transaction ")
	}
	for at := range whole {
		refuses("edits_1-3", whole[:at])
		if damaged := slices.Clone(whole); at >= 8 { // past the header, which says nothing that matters
			damaged[at] ^= 0x40
			refuses("edits_inprogress_1", damaged)
		}
	}
	refuses("edits_inprogress_2", whole)
	refuses("edits_inprogress_14", append(open, mkdir))
}
