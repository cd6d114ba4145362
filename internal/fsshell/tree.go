package fsshell

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// A treeCopy is a put or a get. One goroutine walks the sources and makes the directories, and
// leaves each file to a crew. The outcome, and what is printed, are those of a copy of one file
// after another.
type treeCopy struct {
	*shell
	crew *crew
}

// A target is where something is to be copied to. Looking it up is left to whoever does that,
// so that the lookups too run side by side.
type target func() (entry, error)

func known(e entry) target { return func() (entry, error) { return e, nil } }

func (sh *shell) copyAll(ctx context.Context, sources []entry, dst entry) {
	defer sh.progress.clear()
	c := treeCopy{sh, newCrew(sh.threads, func(err error) { sh.report(ctx, err) })}
	defer c.crew.wait()
	taken := make(map[string]bool)
	for _, src := range sources {
		// Only the absolute path says what a local "." is called.
		abs, err := filepath.Abs(src.path)
		if err != nil {
			c.crew.fail(src.fail(err))
			continue
		}
		// Sources that may land on each other go in turn. The root may land on any.
		name := filepath.Base(abs)
		if taken[name] || taken["/"] || name == "/" {
			c.crew.wait()
		}
		taken[name] = true
		c.copy(ctx, src, func() (entry, error) { return targetIn(dst, name) }, nil)
	}
}

// copy copies src to dst. A directory merges into one that is there. Links
// below the destination are never followed, so nothing lands outside it.
func (c treeCopy) copy(ctx context.Context, src entry, dst target, ancestors []fs.FileInfo) {
	switch {
	case ctx.Err() != nil:
	case src.isDir():
		c.crew.fail(c.copyDir(ctx, src, dst, ancestors))
	default:
		named := len(ancestors) == 0
		c.crew.run(func() error { return c.copyLeaf(ctx, src, dst, named) })
	}
}

func (c treeCopy) copyLeaf(ctx context.Context, src entry, to target, named bool) error {
	dst, err := to()
	switch {
	case err != nil:
		return err
	case !src.exists() || isLink(src.info) && src.fs == localDisk{}: // where only a broken link shows as one
		return src.fail(fs.ErrNotExist)
	case !src.info.Mode().IsRegular() && !isLink(src.info) && !named:
		// A pipe or device could block for ever, so it has to be asked for by name.
		return src.fail(errors.New("not a regular file"))
	}
	return c.copyFile(ctx, src, dst, func() (io.ReadCloser, error) { return src.fs.open(ctx, src.path) })
}

func (c treeCopy) copyDir(ctx context.Context, src entry, to target, ancestors []fs.FileInfo) error {
	dst, err := to()
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(ancestors, func(a fs.FileInfo) bool { return os.SameFile(a, src.info) }):
		return src.fail(errors.New("a link back to a directory above it"))
	case dst.exists() && !dst.isDir() && c.flags["f"]:
		return dst.fail(syscall.ENOTDIR)
	case dst.exists() && !dst.isDir():
		return dst.fail(fs.ErrExist)
	}
	children, err := src.children()
	if err != nil {
		return err
	}
	if !dst.exists() {
		if err := dst.fs.mkdir(dst.path); err != nil {
			return dst.fail(err)
		}
	}
	ancestors = append(ancestors, src.info)
	for _, child := range children {
		place := dst.child(child.info.Name())
		if dst.exists() {
			c.copy(ctx, child, place.stat, ancestors)
		} else { // A directory that was just made is empty.
			c.copy(ctx, child, known(place), ancestors)
		}
	}
	return nil
}
