package embedded

import (
	"hash/maphash"
	"iter"
	"slices"

	"herdfs/dal"
)

// places finds the indexes of keys in lists that it does not see. It is a hash table that is
// small enough to stay in the processor's cache, because it has only a hash of each key.
type places struct {
	seed maphash.Seed
	// slots are a power of two in number, and at most half full. The empty ones are zero.
	slots []place
	count int
}

type place struct {
	// hash is never 0.
	hash  uint32
	index uint32
}

func newPlaces() places { return places{seed: maphash.MakeSeed(), slots: make([]place, 64)} }

func (p *places) hash(key dal.Key) uint32 { return uint32(maphash.String(p.seed, string(key))) | 1<<31 }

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

func (p *places) clone() places { return places{p.seed, slices.Clone(p.slots), p.count} }

func (p *places) clear() {
	clear(p.slots)
	p.count = 0
}
