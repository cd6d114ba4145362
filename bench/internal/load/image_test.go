package load

import (
	"path/filepath"
	"slices"
	"testing"

	"herdfs/internal/fsimage"
)

func TestImageHasTheTree(t *testing.T) {
	tree := NewTree(Base, 3*subtrees*filesPerDir+5)
	w, err := fsimage.Create(filepath.Join(t.TempDir(), "image"))
	if err != nil {
		t.Fatal(err)
	}
	defer w.Abort()
	if err := tree.WriteImage(w); err != nil {
		t.Fatal(err)
	}
	file, err := w.Finish(fsimage.Trailer{})
	if err != nil {
		t.Fatal(err)
	}
	image, err := fsimage.Open(file)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = image.Close() }()

	names, paths := map[int64]string{}, map[uint64]string{}
	for inode, err := range image.Inodes() {
		if err != nil {
			t.Fatal(err)
		}
		names[inode.ID] = string(inode.Name)
	}
	for listing, err := range image.Listings() {
		if err != nil {
			t.Fatal(err)
		}
		var children []string
		for _, id := range listing.Children {
			paths[uint64(id)], children = paths[uint64(listing.Parent)]+"/"+names[id], append(children, names[id])
		}
		if !slices.IsSorted(children) {
			t.Errorf("Apache would not find all of %v", children)
		}
	}
	for i := range tree.files {
		for _, want := range []inode{tree.file(i), tree.dir(i / filesPerDir)} {
			if got := paths[want.id]; got != want.path {
				t.Fatalf("inode %d is at %q, not %q", want.id, got, want.path)
			}
		}
	}
	if above := 4; len(paths) != above+tree.dirs+tree.files {
		t.Errorf("the image has %d paths", len(paths))
	}
}
