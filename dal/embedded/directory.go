package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
)

// markerFile says that a directory is a store. It is written first, so that a
// creation that was cut short can be told from someone else's files, which
// Pebble would delete if their names looked like its own.
const markerFile = "HERDFS-STORE"

// openDirectory claims and locks dir, and opens the database in it. The lock
// must be closed after the database. A nil fs is the real disk.
func (f *faults) openDirectory(fs vfs.FS, dir string, opts *pebble.Options) (*pebble.DB, io.Closer, error) {
	if dir == "" {
		return nil, nil, errors.New("the directory's name is empty")
	}
	logs := fs
	if fs == nil {
		var err error
		if dir, err = makeRealDir(dir); err != nil {
			return nil, nil, err
		}
		fs, logs = vfs.Default, directLogs{vfs.Default}
	} else if err := makeDir(fs, dir); err != nil {
		return nil, nil, err
	}
	if err := claim(fs, dir); err != nil {
		return nil, nil, err
	}

	lock, err := pebble.LockDirectory(dir, fs)
	if _, ok := errors.AsType[*os.PathError](err); ok {
		return nil, nil, err
	} else if err != nil {
		return nil, nil, fmt.Errorf("the directory is already in use: %w", err)
	}
	if err := checkManifest(fs, dir); err != nil {
		return nil, nil, errors.Join(err, lock.Close())
	}
	opts.FS, opts.Lock = watchedFS{logs, f}, lock
	f.listen(opts.EventListener)
	db, err := pebble.Open(dir, opts)
	if err != nil {
		return nil, nil, errors.Join(err, lock.Close())
	}
	f.serving.Store(true)
	return db, lock, nil
}

// openReadOnly is [faults.openDirectory] for [Options.ReadOnly].
func openReadOnly(fs vfs.FS, dir string, opts *pebble.Options) (*pebble.DB, io.Closer, error) {
	fs = unlocked{cmp.Or(fs, vfs.Default)}
	if _, err := isStore(fs, dir); err != nil {
		return nil, nil, err
	}
	if err := checkManifest(fs, dir); err != nil {
		return nil, nil, err
	}
	opts.FS, opts.ReadOnly = fs, true
	db, err := pebble.Open(dir, opts)
	if errors.Is(err, pebble.ErrDBDoesNotExist) {
		err = dal.ErrNoTable
	}
	return db, io.NopCloser(nil), err
}

// unlocked is a disk that takes no locks, since Pebble's writes a file.
type unlocked struct{ vfs.FS }

func (unlocked) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

// makeRealDir creates dir on the real disk and returns its canonical name.
// Within a process Pebble's lock goes by name, so an alias would get past it.
func makeRealDir(dir string) (string, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	if err := makeDir(vfs.Default, dir); err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(dir)
}

// makeDir durably creates dir and its parents, for their owner alone.
func makeDir(fs vfs.FS, dir string) error {
	parent := fs.PathDir(dir)
	if _, err := fs.Stat(dir); !errors.Is(err, os.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(fs, parent); err != nil {
		return err
	}
	if err := fs.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return syncAndClose(fs.OpenDir(parent))
}

// isStore reports whether dir is a store. If not, it must be empty.
func isStore(fs vfs.FS, dir string) (bool, error) {
	names, err := fs.List(dir)
	if err != nil || slices.Contains(names, markerFile) {
		return err == nil, err
	}
	// The root of a new file system is as good as empty.
	names = slices.DeleteFunc(names, func(name string) bool { return name == "lost+found" })
	if len(names) > 0 {
		return false, fmt.Errorf("the directory is not a HerdFS store, and is not empty: it holds %q", slices.Min(names))
	}
	return false, nil
}

// claim marks dir as a store if it is empty, and fails unless it is then one.
func claim(fs vfs.FS, dir string) error {
	if marked, err := isStore(fs, dir); marked || err != nil {
		return err
	}
	if err := syncAndClose(fs.Create(fs.PathJoin(dir, markerFile), vfs.WriteCategoryUnspecified)); err != nil {
		return err
	}
	return syncAndClose(fs.OpenDir(dir))
}

// checkManifest refuses a store that has data but has lost its manifest, which
// Pebble would take for a new one.
func checkManifest(fs vfs.FS, dir string) error {
	desc, err := pebble.Peek(dir, fs)
	if err != nil || desc.Exists {
		return err
	}
	names, err := fs.List(dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if strings.HasSuffix(name, ".sst") || isLog(name) {
			return fmt.Errorf("the store is damaged: it holds %q but names no manifest", name)
		}
	}
	return nil
}

// syncAndClose takes the results of a call that opens a file.
func syncAndClose(f vfs.File, err error) error {
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
