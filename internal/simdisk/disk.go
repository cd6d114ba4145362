// Package simdisk is a file system in memory, for tests, that keeps POSIX's promises of
// durability and no more. Its calls take no time.
//
// After a power cut, each sector of a file holds what it did at some moment since the
// file was synced, or zeros, and the file has a length that it has had since. A
// directory has lost its latest changes, or none. A rename is atomic. Otherwise no file
// or directory waits for another.
package simdisk

import (
	"bytes"
	"io/fs"
	"math/rand/v2"
	"path"
	"slices"
	"sync"
	"syscall"
	"time"
)

// WriteBack is the age at which Linux writes out what nobody has synced.
const WriteBack = 30 * time.Second

// Disk is one machine's file system, with its page cache.
type Disk struct {
	mu      sync.Mutex // guards everything in the package
	random  *rand.Rand
	root    *inode
	journal []relink
	mounts  []*Mount // that are alive

	capacity, used, foreign int64
	writeFailures           float64
	syncFailures            float64
	trap                    func()
	trapIn                  int
}

// New returns an empty disk of so many bytes. The seed decides what its faults do.
func New(seed uint64, capacity int64) *Disk {
	return &Disk{random: rand.New(rand.NewPCG(seed, 1)), root: newDirectory(), capacity: capacity}
}

// CutPower kills every mount, and loses none, some or all of what is not synced.
func (d *Disk) CutPower() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for len(d.mounts) > 0 {
		d.mounts[0].kill()
	}
	d.replayJournal()
	d.used = 0
	d.root.walk("/", func(_ string, n *inode) {
		n.revert(d.random)
		d.used += n.size()
	})
}

// Trap calls f once, just before the change or sync that follows so many others. It
// replaces any earlier trap. As calls take no time, this is how a fault comes between two.
func (d *Disk) Trap(after int, f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.trap, d.trapIn = f, after
}

// lockToChange locks the disk for a call that counts towards a trap.
func (d *Disk) lockToChange() {
	d.mu.Lock()
	if d.trapIn--; d.trap != nil && d.trapIn < 0 {
		trap := d.trap
		d.trap = nil
		d.mu.Unlock()
		trap()
		d.mu.Lock()
	}
}

// Fill has another tenant take all but so many bytes. What is deleted later is free.
func (d *Disk) Fill(free int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.foreign = max(0, d.capacity-d.used-free)
}

// Unfill gives back what [Disk.Fill] took.
func (d *Disk) Unfill() { d.Fill(d.capacity) }

func (d *Disk) free() int64 { return max(0, d.capacity-d.used-d.foreign) }

// FailWrites makes that share of changes to files and directories fail with EIO. A write
// that fails may be done up to the end of a sector.
func (d *Disk) FailWrites(rate float64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.writeFailures = rate
}

// FailSyncs makes that share of syncs fail with EIO. As on Linux, a file's unsynced bytes
// can then still be read, but no later sync writes them, and a power cut loses them.
func (d *Disk) FailSyncs(rate float64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.syncFailures = rate
}

// mayFail returns EIO at the given rate.
func (d *Disk) mayFail(rate float64) error {
	if rate > 0 && d.random.Float64() < rate {
		return syscall.EIO
	}
	return nil
}

// Files returns the path and size of every file.
func (d *Disk) Files() map[string]int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	files := map[string]int64{}
	d.root.walk("/", func(name string, n *inode) {
		if !n.isDir() {
			files[name] = n.size()
		}
	})
	return files
}

// ReadFile returns what a file holds.
func (d *Disk) ReadFile(name string) ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, err := d.find(name)
	if err != nil {
		return nil, pathError("open", name, err)
	}
	return bytes.Clone(n.cached), nil
}

// OpenFiles returns the names under which live mounts have files open or locked, sorted.
func (d *Disk) OpenFiles() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	var names []string
	for _, m := range d.mounts {
		for f := range m.files {
			names = append(names, f.name)
		}
	}
	slices.Sort(names)
	return names
}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

type fileInfo struct {
	name string
	size int64
	mode fs.FileMode
}

func describe(name string, n *inode) fs.FileInfo {
	if n.isDir() {
		return fileInfo{path.Base(name), 0, fs.ModeDir | 0o700}
	}
	return fileInfo{path.Base(name), n.size(), 0o600}
}

func (i fileInfo) Name() string       { return i.name }
func (i fileInfo) Size() int64        { return i.size }
func (i fileInfo) Mode() fs.FileMode  { return i.mode }
func (i fileInfo) IsDir() bool        { return i.mode.IsDir() }
func (i fileInfo) ModTime() time.Time { return time.Time{} }
func (i fileInfo) Sys() any           { return nil }
