package fsshell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// localDisk is the file system of this machine.
type localDisk struct{}

// localEntry looks up a local argument, which may be a file: URL. A link that
// the user names is followed.
func localEntry(arg string) (entry, error) {
	e := entry{fs: localDisk{}, path: arg, shown: arg}
	if scheme, authority, rest := splitURL(arg); scheme == "file" && authority == "" {
		e.path = rest
	} else if scheme != "" {
		return e, e.fail(errors.New("want a local path"))
	}
	info, err := os.Stat(e.path)
	if err == nil {
		e.info = info
	} else if !errors.Is(err, fs.ErrNotExist) {
		return e, e.fail(err)
	}
	return e, nil
}

// expandLocal returns the file that arg names or else, for a pattern that was
// quoted past the user's shell, the files that it matches.
func expandLocal(_ context.Context, arg string) ([]entry, error) {
	e, err := localEntry(arg)
	if err != nil || e.exists() {
		return []entry{e}, err
	}
	matches, _ := filepath.Glob(e.path) // A malformed pattern is a name that was not found.
	if len(matches) == 0 {
		return nil, e.fail(fs.ErrNotExist)
	}
	entries := make([]entry, len(matches))
	for i, match := range matches {
		if entries[i], err = localEntry(match); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

func (localDisk) lstat(path string) (fs.FileInfo, error) {
	return os.Lstat(path)
}

// list follows links, as Hadoop's put does. A broken one is listed as a link.
func (localDisk) list(path string) ([]fs.FileInfo, error) {
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, err
	}
	infos := make([]fs.FileInfo, len(entries))
	for i, e := range entries {
		if infos[i], err = os.Stat(join(path, e.Name())); err != nil {
			if infos[i], err = e.Info(); err != nil {
				return nil, fmt.Errorf("%s changed during the copy", e.Name())
			}
		}
	}
	return infos, nil
}

func (localDisk) mkdir(path string) error {
	return os.Mkdir(path, fs.ModePerm)
}

func (localDisk) open(ctx context.Context, path string) (io.ReadCloser, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return interruptible(ctx, func() (io.ReadCloser, error) { return os.Open(path) }), nil
	}
	return os.Open(path)
}

func (localDisk) write(_ context.Context, path string, content io.Reader, overwrite bool) error {
	temporary := sibling(path, temporaryName())
	f, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(temporary) }() // After a rename it is gone already.
	_, err = io.Copy(f, content)
	if closeErr := f.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		return err
	}
	if !overwrite {
		// Unlike a rename, a link fails if the name is taken.
		if err := os.Link(temporary, path); err == nil || errors.Is(err, fs.ErrExist) {
			return err
		}
		// This file system has no links. Looking first is the best left.
		if _, err := os.Lstat(path); err == nil {
			return syscall.EEXIST
		}
	}
	return os.Rename(temporary, path)
}

// interruptible reads a pipe or a terminal, whose open and reads can block for
// ever, in such a way that reading stops when ctx ends.
func interruptible(ctx context.Context, open func() (io.ReadCloser, error)) io.ReadCloser {
	r, w := io.Pipe()
	unwatch := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		defer unwatch()
		source, err := open()
		if err == nil {
			defer closeSource(source)
			_, err = io.Copy(w, source)
		}
		w.CloseWithError(err)
	}()
	return r
}
