// Package disk is the seam between a datanode and its file systems, so that
// tests can watch and fail each operation.
//
// Nothing is durable until it is synced: a file's bytes by [File.Sync], and its
// name by [FS.SyncDir] on the directory that holds it.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
)

// ErrLocked means that a lock is held, by this process or another.
var ErrLocked = errors.New("in use by another datanode")

// FS is a file system. Its errors name the path, and match [fs.ErrNotExist] and
// [fs.ErrExist] where those apply.
type FS interface {
	// Create makes a new file for reading and writing. It never replaces one.
	Create(name string) (File, error)
	// Open opens a file for reading.
	Open(name string) (File, error)
	// OpenWrite opens an existing file for reading and writing.
	OpenWrite(name string) (File, error)
	// Rename moves a file atomically, replacing any at the new name.
	Rename(from, to string) error
	// Remove deletes a file or an empty directory.
	Remove(name string) error
	// Mkdir makes a directory whose parent exists.
	Mkdir(name string) error
	// Stat describes a file, following symbolic links.
	Stat(name string) (fs.FileInfo, error)
	// List returns the names in a directory, sorted.
	List(dir string) ([]string, error)
	// SyncDir makes a directory's entries durable.
	SyncDir(dir string) error
	// Lock takes an exclusive lock on the named file, making it if need be, or
	// fails at once with ErrLocked. The lock excludes Java's FileChannel locks,
	// and ends with the process. Close removes the file if Lock made it.
	Lock(name string) (io.Closer, error)
	// Usage measures the file system that holds dir.
	Usage(dir string) (Usage, error)
}

// File is an open file. Reads and writes may be concurrent.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Stat() (fs.FileInfo, error)
	Truncate(size int64) error
	Sync() error
}

// Usage is the size of a file system, in bytes.
type Usage struct {
	Total     int64
	Free      int64 // counting what only the superuser may take
	Available int64 // to this process
}

// MkdirAll durably makes dir and its missing parents.
func MkdirAll(fsys FS, dir string) error {
	if _, err := fsys.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := MkdirAll(fsys, parent); err != nil {
			return err
		}
	}
	if err := fsys.Mkdir(dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return fsys.SyncDir(parent)
}

// RemoveAll deletes name and whatever is under it. A missing name is no error.
func RemoveAll(fsys FS, name string) error {
	err := fsys.Remove(name)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	children, listErr := fsys.List(name)
	if listErr != nil {
		return err
	}
	for _, child := range children {
		if err := RemoveAll(fsys, filepath.Join(name, child)); err != nil {
			return err
		}
	}
	return fsys.Remove(name)
}

// ReadFile returns the contents of a small file.
func ReadFile(fsys FS, name string) ([]byte, error) {
	f, err := fsys.Open(name)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	data, err := io.ReadAll(io.NewSectionReader(f, 0, info.Size()))
	return data, errors.Join(err, f.Close())
}

// TempSuffix ends the name of the file that a crash in [WriteFile] leaves.
const TempSuffix = ".new"

// WriteFile durably replaces a file. After an error or a crash, name holds
// either its old contents or all of the new.
func WriteFile(fsys FS, name string, data []byte) error {
	temp := name + TempSuffix
	if err := RemoveAll(fsys, temp); err != nil {
		return err
	}
	f, err := fsys.Create(temp)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = fsys.Rename(temp, name)
	}
	if err != nil {
		return errors.Join(err, fsys.Remove(temp))
	}
	return fsys.SyncDir(filepath.Dir(name))
}
