package simdisk

import (
	"io"
	"io/fs"
	"syscall"
)

// A file is an open file.
type file struct {
	mount     *Mount
	node      *inode
	name      string
	writable  bool
	locks     bool
	temporary bool // Close removes it
}

func (m *Mount) newFile(name string, n *inode, writable bool) *file {
	f := &file{mount: m, node: n, name: name, writable: writable}
	m.files[f] = true
	n.opens++
	return f
}

func (f *file) release() {
	delete(f.mount.files, f)
	if f.locks {
		f.node.locked = false
	}
	f.node.opens--
	f.mount.disk.reclaim(f.node)
}

// check returns what Linux says to a call with such an offset or length.
func (f *file) check(writes bool, offset int64) error {
	switch {
	case !f.mount.files[f]:
		return fs.ErrClosed
	case writes && !f.writable:
		return syscall.EBADF
	case offset < 0:
		return syscall.EINVAL
	}
	return nil
}

func (f *file) Close() error {
	_, err := look(f.mount, "close", f.name, func() (none struct{}, err error) {
		if err := f.check(false, 0); err != nil {
			return none, err
		}
		if f.temporary && !f.node.unlinked {
			err = f.mount.disk.unlink(f.name)
		}
		f.release()
		return none, err
	})
	return err
}

func (f *file) Stat() (fs.FileInfo, error) {
	return look(f.mount, "stat", f.name, func() (fs.FileInfo, error) {
		if err := f.check(false, 0); err != nil {
			return nil, err
		}
		return describe(f.name, f.node), nil
	})
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	n, err := look(f.mount, "read", f.name, func() (int, error) {
		if err := f.check(false, offset); err != nil {
			return 0, err
		}
		return copy(p, f.node.cached[min(offset, f.node.size()):]), nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *file) WriteAt(p []byte, offset int64) (n int, err error) {
	d := f.mount.disk
	err = f.mount.change("write", f.name, func() error {
		if err := f.check(true, offset); err != nil || len(p) == 0 {
			return err
		}
		n = len(p)
		err := d.mayFail(d.writeFailures)
		if err != nil {
			n = int(max(0, (offset+d.random.Int64N(int64(n)))&^(sectorSize-1)-offset))
		}
		before := f.node.size()
		if room := max(0, before+d.free()-offset); room < int64(n) {
			n, err = int(room), syscall.ENOSPC
		}
		if n > 0 {
			f.node.write(p[:n], offset)
			d.used += f.node.size() - before
		}
		return err
	})
	return n, err
}

func (f *file) Truncate(size int64) error {
	d := f.mount.disk
	return f.mount.change("truncate", f.name, func() error {
		if err := f.check(true, size); err != nil {
			return err
		}
		growth := size - f.node.size()
		if growth > d.free() {
			return syscall.ENOSPC
		}
		err := d.mayFail(d.writeFailures)
		if err == nil {
			f.node.truncate(size)
			d.used += growth
		}
		return err
	})
}

func (f *file) Sync() error {
	d := f.mount.disk
	return f.mount.change("sync", f.name, func() error {
		if err := f.check(false, 0); err != nil {
			return err
		}
		if err := d.mayFail(d.syncFailures); err != nil {
			f.node.forgetDirty()
			return err
		}
		f.node.writeBack(0)
		return nil
	})
}
