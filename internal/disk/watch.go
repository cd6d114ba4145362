package disk

import (
	"errors"
	"io"
	"io/fs"
	"slices"
	"syscall"
)

// IsFull reports whether err says that a file system has no room.
func IsFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// IsFault reports whether err comes from a file system that did not do its job, as
// opposed to one that is full, or a process that has run out of something.
func IsFault(err error) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && !IsFull(errno) && !slices.Contains([]syscall.Errno{syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM}, errno)
}

// Watch returns fsys, with each error of it and its files also given to failed. Those
// that only answer a question are not: the end of a file, a name that is taken, and
// the absence of one that is looked for. Nor are those of [FS.Lock].
func Watch(fsys FS, failed func(error)) FS { return watched{fsys, failed} }

type watcher func(error)

func (failed watcher) unless(answer, err error) error {
	if err != nil && !errors.Is(err, answer) {
		failed(err)
	}
	return err
}

func (failed watcher) see(err error) error { return failed.unless(fs.ErrExist, err) }

type watched struct {
	FS
	watcher
}

func (w watched) file(f File, err, answer error) (File, error) {
	if w.unless(answer, err) != nil {
		return nil, err
	}
	return watchedFile{f, w.watcher}, nil
}

func (w watched) Create(name string) (File, error) {
	f, err := w.FS.Create(name)
	return w.file(f, err, fs.ErrExist)
}

func (w watched) Open(name string) (File, error) {
	f, err := w.FS.Open(name)
	return w.file(f, err, fs.ErrNotExist)
}

func (w watched) OpenWrite(name string) (File, error) {
	f, err := w.FS.OpenWrite(name)
	return w.file(f, err, fs.ErrNotExist)
}

func (w watched) Rename(from, to string) error { return w.see(w.FS.Rename(from, to)) }
func (w watched) Remove(name string) error     { return w.unless(fs.ErrNotExist, w.FS.Remove(name)) }
func (w watched) Mkdir(name string) error      { return w.see(w.FS.Mkdir(name)) }
func (w watched) SyncDir(dir string) error     { return w.see(w.FS.SyncDir(dir)) }

func (w watched) Stat(name string) (fs.FileInfo, error) {
	info, err := w.FS.Stat(name)
	return info, w.unless(fs.ErrNotExist, err)
}

func (w watched) List(dir string) ([]string, error) {
	names, err := w.FS.List(dir)
	return names, w.unless(fs.ErrNotExist, err)
}

func (w watched) Usage(dir string) (Usage, error) {
	usage, err := w.FS.Usage(dir)
	return usage, w.see(err)
}

type watchedFile struct {
	File
	watcher
}

func (f watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	return n, f.unless(io.EOF, err)
}

func (f watchedFile) WriteAt(p []byte, offset int64) (int, error) {
	n, err := f.File.WriteAt(p, offset)
	return n, f.see(err)
}

func (f watchedFile) Truncate(size int64) error { return f.see(f.File.Truncate(size)) }
func (f watchedFile) Sync() error               { return f.see(f.File.Sync()) }
