package fsshell

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"path"
	"strings"
	"syscall"
)

// A fileSystem is either side of a copy: a cluster, or the local disk.
type fileSystem interface {
	// lstat describes path without following a link at its end.
	lstat(path string) (fs.FileInfo, error)
	// list describes the entries of a directory.
	list(path string) ([]fs.FileInfo, error)
	mkdir(path string) error
	open(ctx context.Context, path string) (io.ReadCloser, error)
	// write makes a file of content. The file appears whole or not at all, and
	// replaces another only if overwrite is set, even one made meanwhile.
	write(ctx context.Context, path string, content io.Reader, overwrite bool) error
}

// An entry is a path that an argument names or leads to.
type entry struct {
	fs    fileSystem
	path  string
	shown string      // the path in the user's own form: relative, absolute or a URL
	info  fs.FileInfo // nil if nothing is there
}

func (e entry) exists() bool { return e.info != nil }
func (e entry) isDir() bool  { return e.exists() && e.info.IsDir() }

// fail returns cause as an error about e, unless it is nil or already names a path.
func (e entry) fail(cause error) error {
	if _, named := errors.AsType[*pathError](cause); named || cause == nil {
		return cause
	}
	return &pathError{e.shown, cause}
}

// stat returns e with its info looked up.
func (e entry) stat() (entry, error) {
	info, err := e.fs.lstat(e.path)
	if err == nil {
		e.info = info
	} else if !errors.Is(err, fs.ErrNotExist) {
		return e, e.fail(err)
	}
	return e, nil
}

// child returns the entry called name in e, without its info.
func (e entry) child(name string) entry {
	shown := join(e.shown, name)
	if e.shown == "." {
		shown = name
	}
	return entry{fs: e.fs, path: join(e.path, name), shown: shown}
}

func (e entry) children() ([]entry, error) {
	infos, err := e.fs.list(e.path)
	if err != nil {
		return nil, e.fail(err)
	}
	children := make([]entry, len(infos))
	for i, info := range infos {
		children[i] = e.child(info.Name())
		children[i].info = info
	}
	return children, nil
}

// join does not clean its result: on the local disk "link/.." is not ".".
func join(dir, name string) string {
	return strings.TrimSuffix(dir, "/") + "/" + name
}

// sibling returns the path of name in the directory that holds p.
func sibling(p, name string) string {
	dir, _ := path.Split(p)
	return dir + name
}

// temporaryName returns a name for a file that is being copied. It has the
// suffix that Hadoop's shell uses, but not the target's name, so it neither
// collides nor grows too long; the dot hides it from Spark and Hive.
func temporaryName() string {
	return "." + rand.Text() + "._COPYING_"
}

// checkDestination applies Hadoop's rules for the last argument of a copy or a
// move, written as arg: several sources need a directory, and so does an
// argument that is spelled like one.
func checkDestination(dst entry, arg string, sources int) error {
	_, last := path.Split(arg)
	if sources <= 1 && last != "" && last != "." && last != ".." {
		return nil
	}
	switch {
	case !dst.exists():
		return dst.fail(fs.ErrNotExist)
	case !dst.isDir():
		return dst.fail(syscall.ENOTDIR)
	}
	return nil
}

// targetIn returns where a source called name goes: into dst if that is a
// directory, and otherwise to dst itself. The root has no name to go under.
func targetIn(dst entry, name string) (entry, error) {
	if !dst.isDir() || name == "/" {
		return dst, nil
	}
	return dst.child(name).stat()
}
