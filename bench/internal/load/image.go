package load

import (
	"context"
	"strings"
	"time"

	"herdfs/internal/fsimage"
)

// imageTime is that of every inode in an image. It is ahead of the clock, so that reads set no
// access time, just as in a tree that has just been built.
var imageTime = time.Date(2100, time.January, 1, 0, 0, 0, 0, time.UTC).UnixMilli()

// imageID leaves room for the directories from "/" to a tree's root.
func imageID(serial int) int64 { return fsimage.RootID + 1000 + int64(serial) }

// ImageDir returns a directory for an image, as a client would have made it.
func ImageDir(id int64, name []byte) *fsimage.Inode {
	return &fsimage.Inode{ID: id, Type: fsimage.Directory, Name: name, Owner: Owner, Group: Owner, Mode: 0o755, ModTime: imageTime}
}

// ImageFile returns an empty file for an image, as a client would have made it.
func ImageFile(id int64, name []byte) *fsimage.Inode {
	return &fsimage.Inode{
		ID: id, Type: fsimage.File, Name: name, Owner: Owner, Group: Owner, Mode: 0o644,
		ModTime: imageTime, AccessTime: imageTime, Replication: 3, BlockSize: blockSize,
	}
}

// WriteImage writes a namespace that has only the tree. A server that starts from it needs no
// [Generator.Populate].
func (t *Tree) WriteImage(w *fsimage.Writer) error {
	names := strings.Split(t.root, "/")
	for depth, name := range names {
		id := fsimage.RootID + int64(depth)
		children := []int64{id + 1}
		if depth == len(names)-1 {
			children = t.dirIDs(0, subtrees)
		}
		if err := w.AddInode(ImageDir(id, []byte(name))); err != nil {
			return err
		}
		if err := w.AddListing(id, children); err != nil {
			return err
		}
	}
	for dir := range t.dirs {
		if err := t.writeDir(w, dir); err != nil {
			return err
		}
	}
	return nil
}

func (t *Tree) writeDir(w *fsimage.Writer, dir int) error {
	id := imageID(dirSerial(dir))
	if err := w.AddInode(ImageDir(id, appendDirName(nil, dir))); err != nil {
		return err
	}
	children := t.dirIDs(subtrees+dir*dirsPerDir, dirsPerDir)
	for j := range t.filesIn(dir) {
		i := dir*filesPerDir + j
		file := ImageFile(imageID(fileSerial(i)), appendFileName(nil, i))
		if err := w.AddInode(file); err != nil {
			return err
		}
		children = append(children, file.ID)
	}
	return w.AddListing(id, children)
}

// dirIDs returns the ids in an image of so many directories from number first, or of those of
// them that the tree has.
func (t *Tree) dirIDs(first, count int) (ids []int64) {
	for i := first; i < min(first+count, t.dirs); i++ {
		ids = append(ids, imageID(dirSerial(i)))
	}
	return ids
}

// Visit looks up so many of the most popular files, the most popular last. That fills a server's
// caches as a long run would have.
func (g *Generator) Visit(ctx context.Context, files int) error {
	files = min(files, g.tree.files)
	_, err := g.Share(ctx, files, func(c *Client, job int) error { return c.perform(c.planOnTree(opStatFile, g.tree.ranked(files-job))) })
	return err
}
