package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/internal/fsimage"
)

// widePath is the directory that is listed.
const widePath = "/wide"

// A source is a namespace that servers start from. Building one by calls would take too long.
type source struct {
	kind  string
	files int
	write func(*fsimage.Writer) error
}

func (s source) name() string { return fmt.Sprint(s.kind, "-", s.files) }

func treeSource(files int) source {
	return source{"tree", files, load.NewTree(load.Base, files).WriteImage}
}

// wideSource has one directory, whose files are named as a job's output is.
func wideSource(files int) source {
	return source{"wide", files, func(w *fsimage.Writer) error {
		const dir = fsimage.RootID + 1
		children := make([]int64, files)
		for i := range children {
			children[i] = dir + 1 + int64(i)
			name := fmt.Appendf(nil, "part-%09d-%016x.parquet", i, uint64(i)*0x9e3779b97f4a7c15)
			if err := w.AddInode(load.ImageFile(children[i], name)); err != nil {
				return err
			}
		}
		return errors.Join(
			w.AddInode(load.ImageDir(fsimage.RootID, nil)), w.AddListing(fsimage.RootID, []int64{dir}),
			w.AddInode(load.ImageDir(dir, []byte(widePath[1:]))), w.AddListing(dir, children),
		)
	}}
}

// image returns a name directory that holds a source.
func (o *options) image(s source) (string, error) {
	return o.kept(s.name()+".image", func(dir string) error {
		w, err := fsimage.CreateNameDir(dir, fsimage.Identity{Layout: fsimage.NewestLayout, NamespaceID: 1, ClusterID: "CID-bench", PoolID: "BP-1-127.0.0.1-1", CTime: 1})
		if err != nil {
			return err
		}
		defer w.Abort()
		if err := s.write(w); err != nil {
			return err
		}
		_, err = w.Finish(fsimage.Trailer{Header: fsimage.Header{TxID: 1}})
		return err
	})
}

// store returns an embedded store that holds a source.
func (o *options) store(ctx context.Context, s source) (string, error) {
	image, err := o.image(s)
	if err != nil {
		return "", err
	}
	return o.kept(s.name()+".store", func(dir string) error {
		launcher := o.launcher
		launcher.Dir = filepath.Dir(dir)
		_, _, err := launcher.ImportEmbedded(ctx, filepath.Base(dir), image)
		return err
	})
}

// kept returns the path of a directory that outlasts the run if -keep is given. Unless it is
// there, build makes it, under another name until it is whole.
func (o *options) kept(name string, build func(dir string) error) (string, error) {
	dir := filepath.Join(o.keep, name)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return dir, err
	}
	began, partial := time.Now(), dir+".partial"
	if err := errors.Join(os.MkdirAll(o.keep, 0o755), os.RemoveAll(partial)); err != nil {
		return "", err
	}
	if err := build(partial); err != nil {
		return "", fmt.Errorf("make %s: %w", name, err)
	}
	log.Printf("made %s in %.0f s", name, time.Since(began).Seconds())
	return dir, os.Rename(partial, dir)
}
