// Package disktest wraps the real disk so that tests can record and fail what
// is done to it.
package disktest

import (
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"herdfs/internal/disk"
)

// FS is a [disk.FS] that logs each change as a verb and a base name, such as
// "sync blk_7". The verbs are create, write, truncate, sync, rename (with the
// old name), remove, mkdir and syncdir. The zero value is ready to use.
type FS struct {
	disk.Real

	mu        sync.Mutex
	log       []string
	fault     func(op string) error
	pathFault func(verb, path string) error
	usage     *disk.Usage
}

// Take returns the changes made since the last call.
func (f *FS) Take() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	log := f.log
	f.log = nil
	return log
}

// SetFault has fault consulted before each change. If it returns an error the
// change fails with it, unmade. Nil ends the faults.
func (f *FS) SetFault(fault func(op string) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault = fault
}

// FailOn makes every change logged as op fail with err.
func (f *FS) FailOn(op string, err error) {
	f.SetFault(func(got string) error {
		if got == op {
			return err
		}
		return nil
	})
}

// SetPathFault is like [FS.SetFault], but is given whole paths, and is also consulted
// for the verbs open, read, stat, list and lock. A file keeps the path it was opened by.
func (f *FS) SetPathFault(fault func(verb, path string) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.pathFault = fault
}

// FailUnder makes the given verbs, or all if none is given, fail with err on every
// path that starts with prefix.
func (f *FS) FailUnder(prefix string, err error, verbs ...string) {
	f.SetPathFault(func(verb, path string) error {
		if strings.HasPrefix(path, prefix) && (verbs == nil || slices.Contains(verbs, verb)) {
			return err
		}
		return nil
	})
}

func (f *FS) checkPath(verb, name string) error {
	f.mu.Lock()
	fault := f.pathFault
	f.mu.Unlock()
	if fault != nil {
		if err := fault(verb, name); err != nil {
			return &fs.PathError{Op: verb, Path: name, Err: err}
		}
	}
	return nil
}

// SetUsage makes every directory report u.
func (f *FS) SetUsage(u disk.Usage) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.usage = &u
}

func (f *FS) change(verb, name string, do func() error) error {
	if err := f.checkPath(verb, name); err != nil {
		return err
	}
	op := verb + " " + filepath.Base(name)
	f.mu.Lock()
	fault := f.fault
	f.mu.Unlock()
	if fault != nil {
		if err := fault(op); err != nil {
			return &fs.PathError{Op: verb, Path: name, Err: err}
		}
	}
	if err := do(); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.log = append(f.log, op)
	return nil
}

// Create implements [disk.FS].
func (f *FS) Create(name string) (disk.File, error) {
	var inner disk.File
	err := f.change("create", name, func() (err error) {
		inner, err = f.Real.Create(name)
		return err
	})
	if err != nil {
		return nil, err
	}
	return &file{inner, f, name}, nil
}

// Open implements [disk.FS].
func (f *FS) Open(name string) (disk.File, error) { return f.open(name, f.Real.Open) }

// OpenWrite implements [disk.FS].
func (f *FS) OpenWrite(name string) (disk.File, error) { return f.open(name, f.Real.OpenWrite) }

func (f *FS) open(name string, open func(string) (disk.File, error)) (disk.File, error) {
	if err := f.checkPath("open", name); err != nil {
		return nil, err
	}
	inner, err := open(name)
	if err != nil {
		return nil, err
	}
	return &file{inner, f, name}, nil
}

// Stat implements [disk.FS].
func (f *FS) Stat(name string) (fs.FileInfo, error) {
	if err := f.checkPath("stat", name); err != nil {
		return nil, err
	}
	return f.Real.Stat(name)
}

// List implements [disk.FS].
func (f *FS) List(dir string) ([]string, error) {
	if err := f.checkPath("list", dir); err != nil {
		return nil, err
	}
	return f.Real.List(dir)
}

// Lock implements [disk.FS].
func (f *FS) Lock(name string) (io.Closer, error) {
	if err := f.checkPath("lock", name); err != nil {
		return nil, err
	}
	return f.Real.Lock(name)
}

// Rename implements [disk.FS].
func (f *FS) Rename(from, to string) error {
	return f.change("rename", from, func() error { return f.Real.Rename(from, to) })
}

// Remove implements [disk.FS].
func (f *FS) Remove(name string) error {
	return f.change("remove", name, func() error { return f.Real.Remove(name) })
}

// Mkdir implements [disk.FS].
func (f *FS) Mkdir(name string) error {
	return f.change("mkdir", name, func() error { return f.Real.Mkdir(name) })
}

// SyncDir implements [disk.FS].
func (f *FS) SyncDir(dir string) error {
	return f.change("syncdir", dir, func() error { return f.Real.SyncDir(dir) })
}

// Usage implements [disk.FS].
func (f *FS) Usage(dir string) (disk.Usage, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.usage != nil {
		return *f.usage, nil
	}
	return f.Real.Usage(dir)
}

type file struct {
	disk.File
	fs   *FS
	name string
}

func (f *file) ReadAt(p []byte, off int64) (int, error) {
	if err := f.fs.checkPath("read", f.name); err != nil {
		return 0, err
	}
	return f.File.ReadAt(p, off)
}

func (f *file) WriteAt(p []byte, off int64) (int, error) {
	var n int
	err := f.fs.change("write", f.name, func() (err error) {
		n, err = f.File.WriteAt(p, off)
		return err
	})
	return n, err
}

func (f *file) Truncate(size int64) error {
	return f.fs.change("truncate", f.name, func() error { return f.File.Truncate(size) })
}

func (f *file) Sync() error { return f.fs.change("sync", f.name, f.File.Sync) }
