package replicas

import (
	"cmp"
	"iter"
	"slices"

	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
)

// minShards keeps each shard short, however few buckets a scheme has.
const minShards = 1000

// entry is all that a replica costs in memory, with its id. It holds no pointer, so
// the garbage collector skips the index; paths follow from the id, stamp and state.
type entry struct {
	length int64 // out of date while the replica is being written
	stamp  int64
	volume uint16
	state  blocklist.State
}

func (e entry) replica(id int64) blocklist.Replica {
	return blocklist.Replica{ID: id, Length: e.length, Stamp: e.stamp, State: e.state}
}

type row struct {
	entry
	id int64
}

// A shard is some of one bucket's rows, sorted by id. Unlike a map it shrinks, and
// can be lent to a snapshot for nothing.
type shard struct {
	rows []row
	lent bool // so it must be copied before it is changed
}

func (s *shard) search(id int64) (i int, found bool) {
	return slices.BinarySearchFunc(s.rows, id, func(r row, id int64) int { return cmp.Compare(r.id, id) })
}

func (s *shard) reclaim() {
	if s.lent {
		s.rows, s.lent = slices.Clone(s.rows), false
	}
}

func (s *shard) shrink() {
	if len(s.rows) < cap(s.rows)/2 {
		s.rows = slices.Clone(s.rows)
	}
}

// index holds an entry for each block, and keeps each volume's bucket hashes in step
// with them. It is not safe for concurrent use.
type index struct {
	scheme    *buckets.Scheme   // nil until a namenode has named one
	hashes    []*buckets.Hashes // by volume, if there is a scheme
	sizes     map[uint16]int64  // by volume
	shards    []shard           // bucket after bucket
	perBucket int
}

func newIndex(scheme *buckets.Scheme) *index {
	if scheme == nil {
		return &index{sizes: map[uint16]int64{}, shards: make([]shard, minShards), perBucket: minShards}
	}
	x := &index{scheme: scheme, sizes: map[uint16]int64{}, perBucket: (minShards + scheme.Buckets() - 1) / scheme.Buckets()}
	x.shards = make([]shard, x.perBucket*scheme.Buckets())
	return x
}

// cover sees that there are hashes for so many volumes. There must be a scheme.
func (x *index) cover(volumes int) {
	for len(x.hashes) < volumes {
		x.hashes = append(x.hashes, x.scheme.NewHashes())
	}
}

func (x *index) shardOf(id int64) *shard {
	i := int(uint64(id) * 0xff51afd7ed558ccd >> 32 % uint64(x.perBucket)) // mixed, to be unrelated to the bucket
	if x.scheme != nil {
		i += x.scheme.Bucket(id) * x.perBucket
	}
	return &x.shards[i]
}

func (x *index) get(id int64) (entry, bool) {
	s := x.shardOf(id)
	if i, found := s.search(id); found {
		return s.rows[i].entry, true
	}
	return entry{}, false
}

func (x *index) set(id int64, e entry) {
	s := x.shardOf(id)
	s.reclaim()
	if i, found := s.search(id); found {
		x.discount(s.rows[i])
		s.rows[i].entry = e
	} else {
		s.rows = slices.Insert(s.rows, i, row{e, id})
	}
	x.sizes[e.volume]++
	if x.scheme != nil {
		x.cover(int(e.volume) + 1)
		x.hashes[e.volume].Add(e.replica(id))
	}
}

func (x *index) delete(id int64) {
	s := x.shardOf(id)
	if i, found := s.search(id); found {
		s.reclaim()
		x.discount(s.rows[i])
		s.rows = slices.Delete(s.rows, i, i+1)
		s.shrink()
	}
}

// discount takes a row out of its volume's size and hashes.
func (x *index) discount(r row) {
	x.sizes[r.volume]--
	if x.scheme != nil {
		x.hashes[r.volume].Remove(r.replica(r.id))
	}
}

// lend returns the index as it is now, for reading alone and without sizes or hashes.
func (x *index) lend() *index {
	for i := range x.shards {
		x.shards[i].lent = true
	}
	return &index{shards: slices.Clone(x.shards), perBucket: x.perBucket}
}

// catchUp makes the changes by which another index got from what it lent to now.
func (x *index) catchUp(lent, now *index) {
	for i, after := range now.shards {
		before := lent.shards[i]
		if slices.Equal(before.rows, after.rows) {
			continue
		}
		for _, r := range before.rows {
			if _, found := after.search(r.id); !found {
				x.delete(r.id)
			}
		}
		for _, r := range after.rows {
			if j, found := before.search(r.id); !found || before.rows[j] != r {
				x.set(r.id, r.entry)
			}
		}
	}
}

func (x *index) all() iter.Seq[row] { return rowsOf(x.shards) }

func (x *index) bucket(b int) iter.Seq[row] { return rowsOf(x.shards[b*x.perBucket:][:x.perBucket]) }

func rowsOf(shards []shard) iter.Seq[row] {
	return func(yield func(row) bool) {
		for _, s := range shards {
			for _, r := range s.rows {
				if !yield(r) {
					return
				}
			}
		}
	}
}
