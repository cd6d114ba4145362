package simdisk

import (
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"
)

// An inode is a file or a directory.
type inode struct {
	contents                          // of a file
	entries, stored map[string]*inode // of a directory: as they are seen, and on the disk
	opens           int
	unlinked        bool
	locked          bool
}

func newDirectory() *inode { return &inode{entries: map[string]*inode{}, stored: map[string]*inode{}} }

func (n *inode) isDir() bool { return n.entries != nil }

// walk visits n, and then what is under it, in order.
func (n *inode) walk(name string, visit func(string, *inode)) {
	visit(name, n)
	for _, child := range slices.Sorted(maps.Keys(n.entries)) {
		n.entries[child].walk(path.Join(name, child), visit)
	}
}

func (d *Disk) find(name string) (*inode, error) {
	n := d.root
	for part := range strings.SplitSeq(path.Clean(name), "/") {
		switch {
		case part == "" || part == ".":
		case !n.isDir():
			return nil, syscall.ENOTDIR
		case n.entries[part] == nil:
			return nil, syscall.ENOENT
		default:
			n = n.entries[part]
		}
	}
	return n, nil
}

func (d *Disk) findDir(name string) (*inode, error) {
	n, err := d.find(name)
	if err == nil && !n.isDir() {
		return nil, syscall.ENOTDIR
	}
	return n, err
}

// An entry is a name in a directory, and what has it, if anything does.
type entry struct {
	dir  *inode
	name string
	node *inode
}

func (d *Disk) entry(name string) (entry, error) {
	parent, base := path.Split(path.Clean(name))
	if base == "" {
		return entry{}, syscall.EBUSY // the root
	}
	dir, err := d.findDir(parent)
	if err != nil {
		return entry{}, err
	}
	return entry{dir, base, dir.entries[base]}, nil
}

func (e entry) with(n *inode) entry { return entry{e.dir, e.name, n} }

func (e entry) putIn(entries map[string]*inode) {
	if e.node == nil {
		delete(entries, e.name)
	} else {
		entries[e.name] = e.node
	}
}

// A relink is an atomic change of names that is not on the disk yet.
type relink struct {
	at      time.Time
	entries []entry
	dirs    []*inode // whose earlier changes get there first
}

func (r relink) store() {
	for _, e := range r.entries {
		e.putIn(e.dir.stored)
	}
}

func (r relink) touches(dirs map[*inode]bool) bool {
	return slices.ContainsFunc(r.dirs, func(dir *inode) bool { return dirs[dir] })
}

func (r relink) addTo(dirs map[*inode]bool) {
	for _, dir := range r.dirs {
		dirs[dir] = true
	}
}

func (d *Disk) relink(entries ...entry) {
	d.writeBackNames()
	r := relink{at: time.Now(), entries: entries}
	for _, e := range entries {
		for _, n := range []*inode{e.dir, e.node, e.dir.entries[e.name]} {
			if n != nil && n.isDir() {
				r.dirs = append(r.dirs, n)
			}
		}
		e.putIn(e.dir.entries)
	}
	d.journal = append(d.journal, r)
}

func (d *Disk) writeBackNames() {
	for len(d.journal) > 0 && time.Since(d.journal[0].at) >= WriteBack {
		d.journal[0].store()
		d.journal = d.journal[1:]
	}
}

// syncNames stores the changes to a directory, and those that they must follow.
func (d *Disk) syncNames(dir *inode) {
	dirs, needed := map[*inode]bool{dir: true}, make([]bool, len(d.journal))
	for i, r := range slices.Backward(d.journal) {
		if needed[i] = r.touches(dirs); needed[i] {
			r.addTo(dirs)
		}
	}
	rest := d.journal[:0]
	for i, r := range d.journal {
		if needed[i] {
			r.store()
		} else {
			rest = append(rest, r)
		}
	}
	d.journal = rest
}

// replayJournal stores the changes of names that happen to survive a power cut.
func (d *Disk) replayJournal() {
	d.writeBackNames()
	lossRate := []float64{0, 0.05, 0.3, 1}[d.random.IntN(4)]
	behind := map[*inode]bool{}
	for _, r := range d.journal {
		if r.touches(behind) || d.random.Float64() < lossRate {
			r.addTo(behind)
		} else {
			r.store()
		}
	}
	d.journal = nil
}
