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
	// OnNDB has one exception. Until a change is acknowledged, following a path may
	// still find the entry that it removed or replaced, if the change is a rename, or a
	// directory above the entry has been changed since. The entries that a listing or a
	// count finds at the end of its path get no such leave.
	OnNDB
)

// A state is the model between two calls. It is never changed.
type state struct {
	tree tree
	// ids are those that clients have been told so far.
	ids    map[birth]uint64
	ghosts []ghost
}

// A ghost is an entry that a change has removed or replaced.
type ghost struct {
	change int32
	place
	inode
	shows bool
}

func (s state) equal(other state) bool {
	return maps.Equal(s.tree, other.tree) && maps.Equal(s.ids, other.ids) && slices.Equal(s.ghosts, other.ghosts)
}

var hashSeed = maphash.MakeSeed()

func (s state) hash() (sum uint64) {
	for at, n := range s.tree {
		sum += maphash.Comparable(hashSeed, ghost{place: at, inode: n})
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
		s.ghosts = slices.DeleteFunc(slices.Clone(s.ghosts), func(g ghost) bool { return g.change == e.ID })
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
		s.ghosts = s.ghostsAfter(e.Call, before)
	}
	return s.told(want, e.answer)
}

// ghostsAfter returns the ghosts that there are once c has made s's tree from before.
func (s state) ghostsAfter(c Call, before tree) []ghost {
	ghosts := slices.Clone(s.ghosts)
	for at, was := range before {
		if s.tree[at] == was {
			continue
		}
		for i, earlier := range s.ghosts {
			_, above := before.find(at, func(n inode) bool { return n.birth == earlier.place.dir })
			ghosts[i].shows = ghosts[i].shows || above
		}
		ghosts = append(ghosts, ghost{c.ID, at, was, c.op.verb == rename || c.op.verb == rename2})
	}
	slices.SortFunc(ghosts, compareGhosts)
	return ghosts
}

// excepts reports whether a call leaves ghosts.
func (p Promise) excepts(c Call) bool {
	return p == OnNDB && !c.op.verb.reads() && c.answer.result == ok
}

func compareGhosts(a, b ghost) int {
	return cmp.Or(cmp.Compare(a.change, b.change), cmp.Compare(a.call, b.call), cmp.Compare(a.depth, b.depth))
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
		if g.shows && g.place == r.next() {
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
