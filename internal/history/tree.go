package history

import (
	"slices"
	"strings"
)

// A tree is the model's namespace. A deleted directory keeps its entries, but no
// path leads to them.
type tree map[place]inode

// A place is a name in a directory. The root is at the zero place.
type place struct {
	dir  birth
	name string
}

// A birth identifies an inode by the call that made it, and its depth then.
type birth struct {
	call  int32
	depth int
}

type inode struct {
	birth
	dir, open bool
	owner     string
	mode      uint32
	length    uint64
}

func newTree() tree { return tree{{}: {birth: birth{call: -1}, dir: true, mode: 0o777}} }

// writableBy is the only permission that the model knows. Every mode in a history
// lets its owner write, and everybody read and search.
func (n inode) writableBy(user string) bool {
	return user == "" || user == n.owner || n.mode&0o002 != 0
}

// names returns those of a directory's entries, sorted.
func (t tree) names(dir inode) (names []string) {
	for at := range t {
		if at.dir == dir.birth {
			names = append(names, at.name)
		}
	}
	slices.Sort(names)
	return names
}

// find returns the place of the first inode that matches, at or beneath from.
func (t tree) find(from place, matches func(inode) bool) (place, bool) {
	n := t[from]
	if matches(n) {
		return from, true
	}
	for _, name := range t.names(n) {
		if at, found := t.find(place{n.birth, name}, matches); found {
			return at, true
		}
	}
	return place{}, false
}

// A route is a path, followed as far as it goes.
type route struct {
	names []string
	// inodes starts with the root.
	inodes []inode
}

// start returns a route that has got no further than the root.
func (t tree) start(path string) route {
	return route{strings.FieldsFunc(path, func(c rune) bool { return c == '/' }), []inode{t[place{}]}}
}

func (t tree) follow(path string) route {
	r := t.start(path)
	for !r.found() {
		next, found := t[r.next()]
		if !found {
			break
		}
		r = r.through(next)
	}
	return r
}

// next is the place of the first name that r has not passed.
func (r route) next() place { return place{r.last().birth, r.names[len(r.inodes)-1]} }

func (r route) through(n inode) route { return route{r.names, append(slices.Clip(r.inodes), n)} }

func (r route) last() inode { return r.inodes[len(r.inodes)-1] }

// missing counts the names that lead nowhere.
func (r route) missing() int { return len(r.names) + 1 - len(r.inodes) }

func (r route) found() bool { return r.missing() == 0 }

// blocked reports whether the path goes through a file.
func (r route) blocked() bool { return !r.found() && !r.last().dir }

// holder is the lowest directory that exists above the end of the path.
func (r route) holder() inode { return r.inodes[min(len(r.inodes), len(r.names))-1] }

// end is the place at the end of the path, whose parent must exist.
func (r route) end() place { return place{r.holder().birth, r.names[len(r.names)-1]} }

func (r route) mayAdd(user string) bool { return r.holder().writableBy(user) }

func (r route) mayRemove(user string) bool { return r.missing() > 1 || r.mayAdd(user) }

// within reports whether the path is other's, or beneath it.
func (r route) within(other route) bool {
	return len(r.names) >= len(other.names) && slices.Equal(r.names[:len(other.names)], other.names)
}
