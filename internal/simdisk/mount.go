package simdisk

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"slices"
	"syscall"

	"herdfs/internal/disk"
)

// ErrKilled is what every call of a killed mount, or of its files, fails with.
var ErrKilled = errors.New("the process has been killed")

// Mount is one process's view of a disk. It implements [disk.FS].
type Mount struct {
	disk  *Disk
	files map[*file]bool
	dead  bool
}

// Mount returns the file system for a new process.
func (d *Disk) Mount() *Mount {
	d.mu.Lock()
	defer d.mu.Unlock()
	m := &Mount{disk: d, files: map[*file]bool{}}
	d.mounts = append(d.mounts, m)
	return m
}

// Kill is the death of the process. Its files are closed and its locks go, but what it
// wrote stays in the page cache.
func (m *Mount) Kill() {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	m.kill()
}

func (m *Mount) kill() {
	m.dead = true
	for f := range m.files {
		f.release()
	}
	m.disk.mounts = slices.DeleteFunc(m.disk.mounts, func(other *Mount) bool { return other == m })
}

// look runs a call that changes nothing.
func look[T any](m *Mount, op, name string, call func() (T, error)) (result T, err error) {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	if err = ErrKilled; !m.dead {
		result, err = call()
	}
	return result, pathError(op, name, err)
}

// change runs a change or a sync.
func (m *Mount) change(op, name string, call func() error) error {
	m.disk.lockToChange()
	defer m.disk.mu.Unlock()
	if m.dead {
		return pathError(op, name, ErrKilled)
	}
	return pathError(op, name, call())
}

func (d *Disk) link(name string, n *inode) error {
	e, err := d.entry(name)
	switch {
	case err != nil:
		return err
	case e.node != nil:
		return syscall.EEXIST
	case d.free() == 0:
		return syscall.ENOSPC
	}
	if err = d.mayFail(d.writeFailures); err == nil {
		d.relink(e.with(n))
	}
	return err
}

func (d *Disk) unlink(name string) error {
	e, err := d.entry(name)
	switch {
	case err != nil:
		return err
	case e.node == nil:
		return syscall.ENOENT
	case len(e.node.entries) > 0:
		return syscall.ENOTEMPTY
	}
	if err = d.mayFail(d.writeFailures); err == nil {
		d.relink(e.with(nil))
		e.node.unlinked = true
		d.reclaim(e.node)
	}
	return err
}

// reclaim frees the space of a file that nothing refers to.
func (d *Disk) reclaim(n *inode) {
	if n.unlinked && n.opens == 0 {
		d.used -= n.size()
	}
}

// Create implements [disk.FS].
func (m *Mount) Create(name string) (f disk.File, err error) {
	err = m.change("open", name, func() error {
		n := new(inode)
		err := m.disk.link(name, n)
		if err == nil {
			f = m.newFile(name, n, true)
		}
		return err
	})
	return f, err
}

// Open implements [disk.FS].
func (m *Mount) Open(name string) (disk.File, error) { return m.open(name, false) }

// OpenWrite implements [disk.FS].
func (m *Mount) OpenWrite(name string) (disk.File, error) { return m.open(name, true) }

func (m *Mount) open(name string, writable bool) (disk.File, error) {
	return look(m, "open", name, func() (disk.File, error) {
		n, err := m.disk.find(name)
		if err != nil {
			return nil, err
		}
		if n.isDir() {
			return nil, syscall.EISDIR
		}
		return m.newFile(name, n, writable), nil
	})
}

// Rename implements [disk.FS]. It moves no directory.
func (m *Mount) Rename(from, to string) error {
	d := m.disk
	return m.change("rename", from, func() error {
		source, sourceErr := d.entry(from)
		target, targetErr := d.entry(to)
		switch {
		case sourceErr != nil:
			return sourceErr
		case targetErr != nil:
			return targetErr
		case source.node == nil:
			return syscall.ENOENT
		case source.node.isDir() || target.node != nil && target.node.isDir():
			return syscall.EISDIR
		case source == target:
			return nil
		}
		if err := d.mayFail(d.writeFailures); err != nil {
			return err
		}
		d.relink(source.with(nil), target.with(source.node))
		if replaced := target.node; replaced != nil {
			replaced.unlinked = true
			d.reclaim(replaced)
		}
		return nil
	})
}

// Remove implements [disk.FS].
func (m *Mount) Remove(name string) error {
	return m.change("remove", name, func() error { return m.disk.unlink(name) })
}

// Mkdir implements [disk.FS].
func (m *Mount) Mkdir(name string) error {
	return m.change("mkdir", name, func() error { return m.disk.link(name, newDirectory()) })
}

// Stat implements [disk.FS].
func (m *Mount) Stat(name string) (fs.FileInfo, error) {
	return look(m, "stat", name, func() (fs.FileInfo, error) {
		n, err := m.disk.find(name)
		if err != nil {
			return nil, err
		}
		return describe(name, n), nil
	})
}

// List implements [disk.FS].
func (m *Mount) List(dir string) ([]string, error) {
	return look(m, "open", dir, func() ([]string, error) {
		n, err := m.disk.findDir(dir)
		if err != nil {
			return nil, err
		}
		return slices.Sorted(maps.Keys(n.entries)), nil
	})
}

// SyncDir implements [disk.FS].
func (m *Mount) SyncDir(dir string) error {
	d := m.disk
	return m.change("sync", dir, func() error {
		n, err := d.findDir(dir)
		if err != nil {
			return err
		}
		if err = d.mayFail(d.syncFailures); err == nil {
			d.syncNames(n)
		}
		return err
	})
}

// Lock implements [disk.FS].
func (m *Mount) Lock(name string) (lock io.Closer, err error) {
	err = m.change("lock", name, func() error {
		n, err := m.disk.find(name)
		missing := err != nil
		if missing {
			n = new(inode)
			err = m.disk.link(name, n)
		}
		if err != nil {
			return err
		}
		if n.locked {
			return disk.ErrLocked
		}
		f := m.newFile(name, n, false)
		n.locked, f.locks, f.temporary, lock = true, true, missing, f
		return nil
	})
	return lock, err
}

// Usage implements [disk.FS].
func (m *Mount) Usage(dir string) (disk.Usage, error) {
	d := m.disk
	return look(m, "statfs", dir, func() (disk.Usage, error) {
		if _, err := d.find(dir); err != nil {
			return disk.Usage{}, err
		}
		return disk.Usage{Total: d.capacity, Free: d.free(), Available: d.free()}, nil
	})
}
