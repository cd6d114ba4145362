// Package ring assigns directories to namenodes by consistent hashing, so that a
// directory's operations meet in one namenode's batches and cache.
//
// Clients and namenodes of different releases must agree on it, so this is fixed:
//
//   - The position of a string is the first eight bytes of its SHA-1, big-endian.
//   - A namenode stands at the positions of "ADDRESS#0" to "ADDRESS#1023", where the address
//     is the one that it publishes. At a shared position the lesser address comes first.
//   - A directory is owned by the first namenode at or after the position of its clean,
//     absolute path, going round.
//
// Any namenode can serve any directory, so a disagreement costs only speed.
package ring

import (
	"cmp"
	"crypto/sha1"
	"encoding/binary"
	"slices"
	"strconv"
)

// virtualNodes is how many positions a namenode has. Its share then has a standard deviation
// of at most 1/√1024, or 3%, however many namenodes there are.
const virtualNodes = 1024

// A Ring is a set of namenodes. It never changes, and is safe for concurrent use.
type Ring struct {
	addrs  []string // sorted
	points []point  // sorted
}

type point struct {
	position uint64
	namenode int // index into addrs
}

// A Place is the addresses of the namenodes that look after a directory. No two are the
// same: a ring of fewer than three leaves the last ones empty.
type Place struct {
	Owner string
	// Next is the nearest other namenode after the directory. It inherits if Owner leaves.
	Next string
	// Previous is the nearest before the directory that is neither of those.
	Previous string
}

// New returns the ring of the namenodes at addrs. Their order, repeats and empty ones do not matter.
// It hashes a thousand strings for each, so keep it until the namenodes change.
func New(addrs []string) *Ring {
	r := &Ring{addrs: slices.Compact(slices.Sorted(slices.Values(addrs)))}
	r.addrs = slices.DeleteFunc(r.addrs, func(addr string) bool { return addr == "" })
	r.points = make([]point, 0, len(r.addrs)*virtualNodes)
	for namenode, addr := range r.addrs {
		for i := range virtualNodes {
			r.points = append(r.points, point{position(addr + "#" + strconv.Itoa(i)), namenode})
		}
	}
	slices.SortFunc(r.points, func(a, b point) int {
		return cmp.Or(cmp.Compare(a.position, b.position), cmp.Compare(a.namenode, b.namenode))
	})
	return r
}

func position(s string) uint64 {
	sum := sha1.Sum([]byte(s))
	return binary.BigEndian.Uint64(sum[:])
}

// Locate returns the place of a directory, which is named as by [Directory].
func (r *Ring) Locate(dir string) Place {
	at, _ := slices.BinarySearchFunc(r.points, position(dir), func(p point, key uint64) int {
		return cmp.Compare(p.position, key)
	})
	var p Place
	if len(r.addrs) > 0 {
		p.Owner = r.nearest(at, +1, p)
	}
	if len(r.addrs) > 1 {
		p.Next = r.nearest(at, +1, p)
	}
	if len(r.addrs) > 2 {
		p.Previous = r.nearest(at-1, -1, p)
	}
	return p
}

// nearest steps round from a point to the first namenode that taken lacks. There must be one.
func (r *Ring) nearest(from, step int, taken Place) string {
	n := len(r.points)
	for i := from + n; ; i += step {
		if addr := r.addrs[r.points[i%n].namenode]; addr != taken.Owner && addr != taken.Next {
			return addr
		}
	}
}
