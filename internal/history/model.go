package history

import (
	"cmp"
	"hash/maphash"
	"maps"
	"slices"
)

// A Promise is what a store lets HerdFS promise.
type Promise int

const (
	// Linearizable means that each call, reads included, takes effect at one
	// moment between its start and its end.
	Linearizable Promise = iota
	// OnNDB has one exception. Until a rename is acknowledged, following a path may
	// still find the old name or the overwritten target. The entries that a
	// listing or a count finds at the end of its path get no such leave.
	OnNDB
)

// A state is the model between two calls. It is never changed.
type state struct {
	tree tree
	// ids are those that clients have been told so far.
	ids    map[birth]uint64
	ghosts []ghost
}

// A ghost is an entry that a rename has removed or replaced.
type ghost struct {
	rename int32
	place
	inode
}

func (s state) equal(other state) bool {
	return maps.Equal(s.tree, other.tree) && maps.Equal(s.ids, other.ids) && slices.Equal(s.ghosts, other.ghosts)
}

var hashSeed = maphash.MakeSeed()

func (s state) hash() (sum uint64) {
	for at, n := range s.tree {
		sum += maphash.Comparable(hashSeed, ghost{0, at, n})
	}
	for _, g := range s.ghosts {
		sum += maphash.Comparable(hashSeed, g)
	}
	return sum
}

// An event is a call taking effect, or else its client having been answered.
type event struct {
	Call
	acknowledged bool
}

// step returns the states that may follow an event, if it may happen.
func (p Promise) step(s state, e event) (next []state) {
	switch {
	case e.acknowledged:
		s.ghosts = slices.DeleteFunc(slices.Clone(s.ghosts), func(g ghost) bool { return g.rename == e.ID })
		return []state{s}
	case e.op.verb.reads():
		for _, r := range s.routes(s.tree.start(e.op.path)) {
			next = append(next, s.told(s.tree.read(e.op, r), e.answer)...)
		}
		return next
	}
	before := s.tree
	s.tree = maps.Clone(before)
	want := s.tree.change(e.ID, e.op, s.ids)
	if p.excepts(e.Call) {
		s.ghosts = slices.Clone(s.ghosts)
		for at, was := range before {
			if s.tree[at] != was {
				s.ghosts = append(s.ghosts, ghost{e.ID, at, was})
			}
		}
		slices.SortFunc(s.ghosts, compareGhosts)
	}
	return s.told(want, e.answer)
}

// excepts reports whether a call leaves ghosts.
func (p Promise) excepts(c Call) bool {
	return p == OnNDB && (c.op.verb == rename || c.op.verb == rename2) && c.answer.result == ok
}

func compareGhosts(a, b ghost) int {
	return cmp.Or(cmp.Compare(a.rename, b.rename), cmp.Compare(a.call, b.call), cmp.Compare(a.depth, b.depth))
}

// routes returns the ways to go on from r, if any ghost may show.
func (s state) routes(r route) (routes []route) {
	if r.found() {
		return []route{r}
	}
	if next, found := s.tree[r.next()]; found {
		routes = s.routes(r.through(next))
	} else {
		routes = []route{r}
	}
	for _, g := range s.ghosts {
		if g.place == r.next() {
			routes = append(routes, s.routes(r.through(g.inode))...)
		}
	}
	return routes
}

// told returns s with the ids that got reveals, or nothing if got is not want. An
// inode has one id for good, and shares it with no other.
func (s state) told(want reply, got answer) []state {
	if got.result != want.result || got.count != want.count || len(got.inodes) != len(want.inodes) {
		return nil
	}
	for i, n := range want.inodes {
		id, known := s.ids[n.birth]
		if !known {
			if id = got.inodes[i].id; slices.Contains(slices.Collect(maps.Values(s.ids)), id) {
				return nil
			}
			s.ids = maps.Clone(s.ids)
			s.ids[n.birth] = id
		}
		if got.inodes[i] != sight(n.name, id, n.dir, n.mode, n.length) {
			return nil
		}
	}
	return []state{s}
}
