package embedded

import (
	"encoding/binary"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"unsafe"

	"herdfs/dal"
)

const (
	// segments is how many pieces the log is in, and so what share of the cache is
	// forgotten at once.
	segments = 32
	// ways is the number of slots in a bucket, which fills one cache line.
	ways = 8
	// bytesPerSlot sizes the index for entries that take this much, with their slot. An
	// inode with a short name does.
	bytesPerSlot = 80
	// entryHeader is the lengths of an entry's key and value, two bytes each.
	entryHeader   = 4
	maxEntryBytes = 1<<16 - 1

	// A slot has an entry's position in the log, under a tag from its key's hash.
	// Positions only grow, and 48 bits of them outlast years of writing flat out.
	positionBits = 48
	positionMask = 1<<positionBits - 1
)

// A cache is a bounded map whose lookups cost two fetches from memory, take no
// lock and allocate nothing, and in which the garbage collector has nothing to
// trace.
//
// Entries are appended to a log, and found through a hash index. When the log is
// full its oldest segment is dropped, and when a bucket is, its oldest entry. An
// entry that is used shortly before either is appended again. Bytes in the log are
// never overwritten, so a value can be handed out as a string without a copy.
//
// A key's value may change only while nobody is reading the cache.
type cache[V ~string] struct {
	seed         maphash.Seed
	index        []bucket
	segmentBytes uint64
	log          [segments]atomic.Pointer[segment]

	mu  sync.Mutex    // held to change the log or the index
	end atomic.Uint64 // the position of the next entry
}

// A bucket's empty slots are 0.
type bucket [ways]atomic.Uint64

type segment struct {
	start uint64 // the position of bytes[0]
	bytes []byte
}

// newCache returns a cache that takes about size bytes.
func newCache[V ~string](size int64) *cache[V] {
	buckets := max(1, size/bytesPerSlot/ways)
	c := &cache[V]{
		seed:         maphash.MakeSeed(),
		index:        make([]bucket, buckets),
		segmentBytes: uint64(max(1, (size-buckets*int64(unsafe.Sizeof(bucket{})))/segments)),
	}
	preferHugePages(c.index)
	c.end.Store(c.segmentBytes) // Position 0 is in no segment.
	return c
}

func (c *cache[V]) get(key dal.Key) (V, bool) {
	b, tag := c.locate(key)
	slot, position, value := c.find(b, tag, key)
	if slot == nil {
		return "", false
	}
	if c.isAging(position) || slot == b.oldest() {
		c.put(key, value)
	}
	return value, true
}

func (c *cache[V]) isAging(position uint64) bool {
	return c.end.Load()-position > c.segmentBytes*segments*3/4
}

// prefetch begins to fetch a key's bucket from memory. Several fetches then overlap, which those
// of the same number of puts would not.
func (c *cache[V]) prefetch(key dal.Key) {
	b, _ := c.locate(key)
	b[0].Load()
}

// A bookmark is one entry's slot and its bucket. No other entry ever has the same slot.
type bookmark struct {
	bucket uint32
	slot   uint64
}

func (c *cache[V]) bookmark(key dal.Key) (bookmark, bool) {
	bucket, tag := c.hash(key)
	slot, position, _ := c.find(&c.index[bucket], tag, key)
	return bookmark{bucket, tag | position}, slot != nil
}

// holds reports whether an entry is still its key's. That is known only while it [cache.isYoung]:
// a put does not find an entry that has left the log, and so leaves its slot alone.
func (c *cache[V]) holds(mark bookmark) bool {
	b := &c.index[mark.bucket]
	for way := range b {
		if b[way].Load() == mark.slot {
			return true
		}
	}
	return false
}

// isYoung reports whether the entries from a position on are in the log, and not about to leave it.
func (c *cache[V]) isYoung(position uint64) bool {
	return c.segmentOf(position) != nil && !c.isAging(position)
}

// put sets a key's value. A value too large to keep still displaces the old one.
func (c *cache[V]) put(key dal.Key, value V) {
	size := uint64(entryHeader + len(key) + len(value))
	if size > min(maxEntryBytes, c.segmentBytes) {
		c.drop(key)
		return
	}
	b, tag := c.locate(key)
	c.mu.Lock()
	defer c.mu.Unlock()
	slot, _, _ := c.find(b, tag, key)
	if slot == nil {
		slot = b.oldest()
	}
	position, entry := c.extend(size)
	binary.LittleEndian.PutUint16(entry, uint16(len(key)))
	binary.LittleEndian.PutUint16(entry[2:], uint16(len(value)))
	copy(entry[entryHeader:], key)
	copy(entry[entryHeader+len(key):], value)
	slot.Store(tag | position)
}

func (c *cache[V]) drop(key dal.Key) {
	b, tag := c.locate(key)
	c.mu.Lock()
	defer c.mu.Unlock()
	if slot, _, _ := c.find(b, tag, key); slot != nil {
		slot.Store(0)
	}
}

// clear forgets every entry, by dropping the whole log.
func (c *cache[V]) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range c.log {
		c.log[i].Store(nil)
	}
	c.end.Store((c.end.Load() + c.segmentBytes - 1) / c.segmentBytes * c.segmentBytes)
}

func (c *cache[V]) hash(key dal.Key) (bucket uint32, tag uint64) {
	hash := maphash.String(c.seed, string(key))
	return uint32(uint64(uint32(hash)) * uint64(len(c.index)) >> 32), hash &^ positionMask
}

func (c *cache[V]) locate(key dal.Key) (b *bucket, tag uint64) {
	bucket, tag := c.hash(key)
	return &c.index[bucket], tag
}

// segmentOf returns nil for a position whose segment has been dropped.
func (c *cache[V]) segmentOf(position uint64) *segment {
	if s := c.log[position/c.segmentBytes%segments].Load(); s != nil && position-s.start < c.segmentBytes {
		return s
	}
	return nil
}

// find returns a nil slot and the position 0 if the key has no entry.
func (c *cache[V]) find(b *bucket, tag uint64, key dal.Key) (slot *atomic.Uint64, position uint64, value V) {
	for way := range b {
		content := b[way].Load()
		if content&^positionMask != tag {
			continue
		}
		position = content & positionMask
		s := c.segmentOf(position)
		if s == nil {
			continue
		}
		entry := s.bytes[position-s.start:]
		keyLen, valueLen := int(binary.LittleEndian.Uint16(entry)), int(binary.LittleEndian.Uint16(entry[2:]))
		both := unsafe.String(unsafe.SliceData(entry[entryHeader:]), keyLen+valueLen)
		if dal.Key(both[:keyLen]) == key {
			return &b[way], position, V(both[keyLen:])
		}
	}
	return nil, 0, ""
}

// extend adds size bytes to the log, within one segment.
func (c *cache[V]) extend(size uint64) (position uint64, entry []byte) {
	position = c.end.Load()
	if used := position % c.segmentBytes; used+size > c.segmentBytes {
		position += c.segmentBytes - used
	}
	place := &c.log[position/c.segmentBytes%segments]
	if position%c.segmentBytes == 0 {
		fresh := &segment{start: position, bytes: make([]byte, c.segmentBytes)}
		preferHugePages(fresh.bytes)
		place.Store(fresh)
	}
	c.end.Store(position + size)
	return position, place.Load().bytes[position%c.segmentBytes:][:size]
}

// oldest returns an empty slot, or else the one whose entry was appended first.
func (b *bucket) oldest() *atomic.Uint64 {
	oldest := &b[0]
	for way := range b {
		if b[way].Load()&positionMask < oldest.Load()&positionMask {
			oldest = &b[way]
		}
	}
	return oldest
}
