package embedded

import (
	"hash/maphash"
	"iter"
	"slices"

	"herdfs/dal"
)

// places finds the indexes of keys in lists that it does not see. It is a hash table that is
// small, because it has only a hash of each key, and that can be fetched from ahead of need.
type places struct {
	seed maphash.Seed
	// slots are a power of two in number, and at most half full. The empty ones are zero.
	slots []place
	count int
	// fetched keeps the compiler from dropping a prefetch.
	fetched uint32
}

type place struct {
	// hash is never 0.
	hash  uint32
	index uint32
}

func newPlaces() places { return places{seed: maphash.MakeSeed(), slots: make([]place, 64)} }

func (p *places) hash(key dal.Key) uint32 { return uint32(maphash.String(p.seed, string(key))) | 1<<31 }

// prefetch is like [cache.prefetch].
func (p *places) prefetch(key dal.Key) { p.fetched = p.slots[p.hash(key)&uint32(len(p.slots)-1)].hash }

// candidates yields the indexes of the keys that have a hash.
func (p *places) candidates(hash uint32) iter.Seq[int] {
	return func(yield func(int) bool) {
		mask := uint32(len(p.slots) - 1)
		for i := hash & mask; p.slots[i].hash != 0; i = (i + 1) & mask {
			if p.slots[i].hash == hash && !yield(int(p.slots[i].index)) {
				return
			}
		}
	}
}

func (p *places) add(hash uint32, index int) {
	if p.count++; 2*p.count > len(p.slots) {
		old := p.slots
		p.slots = make([]place, 2*len(old))
		for _, slot := range old {
			if slot.hash != 0 {
				p.insert(slot)
			}
		}
	}
	p.insert(place{hash, uint32(index)})
}

func (p *places) insert(slot place) {
	mask := uint32(len(p.slots) - 1)
	i := slot.hash & mask
	for p.slots[i].hash != 0 {
		i = (i + 1) & mask
	}
	p.slots[i] = slot
}

func (p *places) clone() places {
	return places{seed: p.seed, slots: slices.Clone(p.slots), count: p.count}
}

func (p *places) clear() {
	clear(p.slots)
	p.count = 0
}
