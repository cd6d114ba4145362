package embedded

import (
	"hash/maphash"
	"strings"
	"sync"
	"sync/atomic"

	"herdfs/dal"
)

const (
	// ways is the most entries that a set holds.
	ways = 8
	// entryOverhead is what an entry takes beyond its key and value.
	entryOverhead = 48
)

// A cache is a bounded, set-associative map. A hit takes no lock, allocates
// nothing and in the steady state writes nothing, so the few keys that every
// path passes through can be read on all cores at once.
type cache[V ~string] struct {
	seed maphash.Seed
	sets []cacheSet[V]
	// setBytes is the most memory that a set's entries take.
	setBytes int
}

// A cacheSet holds the keys that hash to it, and evicts by the clock algorithm.
type cacheSet[V ~string] struct {
	// tags has part of each entry's hash, to spare a lookup from following the
	// other entries' pointers. Only the entry's own key is trusted.
	tags    [ways]atomic.Uint32
	entries [ways]atomic.Pointer[cacheEntry[V]]

	mu    sync.Mutex // held to change the set
	bytes int
	hand  int
}

// A cacheEntry never changes its key or value.
type cacheEntry[V ~string] struct {
	key   dal.Key
	value V
	used  atomic.Bool // read since the hand last passed
}

func entrySize[V ~string](key dal.Key, value V) int {
	return entryOverhead + len(key) + len(value)
}

// newCache returns a cache whose entries take at most about size bytes. It suits
// entries of up to typical bytes, and keeps none over four times that.
func newCache[V ~string](size int64, typical int) *cache[V] {
	setBytes := ways * typical
	return &cache[V]{seed: maphash.MakeSeed(), sets: make([]cacheSet[V], max(1, size/int64(setBytes))), setBytes: setBytes}
}

func (c *cache[V]) locate(key dal.Key) (set *cacheSet[V], tag uint32) {
	hash := maphash.String(c.seed, string(key))
	return &c.sets[(hash>>32)*uint64(len(c.sets))>>32], uint32(hash)
}

func (c *cache[V]) get(key dal.Key) (V, bool) {
	set, tag := c.locate(key)
	_, e := set.find(key, tag)
	if e == nil {
		return "", false
	}
	if !e.used.Load() {
		e.used.Store(true)
	}
	return e.value, true
}

// put sets a key's value. A value too large to keep still displaces the old one.
func (c *cache[V]) put(key dal.Key, value V) {
	set, tag := c.locate(key)
	set.mu.Lock()
	defer set.mu.Unlock()

	way, old := set.find(key, tag)
	if old != nil {
		set.evict(way)
	}
	size := entrySize(key, value)
	if size > c.setBytes/2 {
		return
	}

	// The copy keeps the entry from pinning a larger buffer of the caller's.
	var both strings.Builder
	both.Grow(len(key) + len(value))
	both.WriteString(string(key))
	both.WriteString(string(value))
	e := &cacheEntry[V]{key: dal.Key(both.String()[:len(key)]), value: V(both.String()[len(key):])}
	e.used.Store(old != nil)

	way = set.makeRoom(c.setBytes - size)
	set.bytes += size
	set.tags[way].Store(tag)
	set.entries[way].Store(e)
}

// drop forgets a key. It must not race with a put of the same key.
func (c *cache[V]) drop(key dal.Key) {
	set, tag := c.locate(key)
	if _, e := set.find(key, tag); e == nil {
		return
	}
	set.mu.Lock()
	defer set.mu.Unlock()
	if way, e := set.find(key, tag); e != nil {
		set.evict(way)
	}
}

func (s *cacheSet[V]) find(key dal.Key, tag uint32) (int, *cacheEntry[V]) {
	for way := range ways {
		if s.tags[way].Load() != tag {
			continue
		}
		if e := s.entries[way].Load(); e != nil && e.key == key {
			return way, e
		}
	}
	return 0, nil
}

// makeRoom evicts until the entries take at most limit bytes, and returns a free way.
func (s *cacheSet[V]) makeRoom(limit int) int {
	for turn := 0; ; turn++ {
		if s.bytes <= limit {
			for way := range ways {
				if s.entries[way].Load() == nil {
					return way
				}
			}
		}
		s.hand = (s.hand + 1) % ways
		// Use spares an entry for one lap only, or readers could stall the hand.
		if e := s.entries[s.hand].Load(); e != nil && (!e.used.Swap(false) || turn >= ways) {
			s.evict(s.hand)
		}
	}
}

func (s *cacheSet[V]) evict(way int) {
	e := s.entries[way].Swap(nil)
	s.bytes -= entrySize(e.key, e.value)
}
