package disk

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"syscall"
)

// Blocks are private to the datanode's user: anyone who could read them here
// would bypass the namenode's permission checks.
const (
	dirMode  = 0o700
	fileMode = 0o600
)

// Real is the machine's own file system.
type Real struct{}

// Create implements [FS].
func (Real) Create(name string) (File, error) { return open(name, os.O_RDWR|os.O_CREATE|os.O_EXCL) }

// Open implements [FS].
func (Real) Open(name string) (File, error) { return open(name, os.O_RDONLY) }

// OpenWrite implements [FS].
func (Real) OpenWrite(name string) (File, error) { return open(name, os.O_RDWR) }

func open(name string, flag int) (File, error) {
	// O_NONBLOCK means nothing to a file, but spares package os four calls to set and unset it.
	f, err := os.OpenFile(name, flag|syscall.O_NONBLOCK, fileMode)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Rename implements [FS].
func (Real) Rename(from, to string) error { return os.Rename(from, to) }

// Remove implements [FS].
func (Real) Remove(name string) error { return os.Remove(name) }

// Mkdir implements [FS].
func (Real) Mkdir(name string) error { return os.Mkdir(name, dirMode) }

// Stat implements [FS].
func (Real) Stat(name string) (fs.FileInfo, error) { return os.Stat(name) }

// List implements [FS].
func (Real) List(dir string) ([]string, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	names, err := f.Readdirnames(0)
	slices.Sort(names)
	return names, errors.Join(err, f.Close())
}

// SyncDir implements [FS].
func (Real) SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// Usage implements [FS].
func (Real) Usage(dir string) (Usage, error) {
	var st syscall.Statfs_t
	if err := syscall.Statfs(dir, &st); err != nil {
		return Usage{}, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	unit := blockUnit(&st)
	return Usage{Total: int64(st.Blocks * unit), Free: int64(st.Bfree * unit), Available: int64(st.Bavail * unit)}, nil
}
