// Package slots keeps the memory that a datanode shares with clients on its machine, by which it
// tells them that descriptors which they have cached are stale.
//
// The memory comes in segments, each of one client. That chooses a slot for each replica, marks it
// valid, and names it when it asks for the descriptors. The datanode only ever takes the mark away.
// It locks no replica in memory, so it has no use for the rest of a slot, by which Hadoop lets a
// client skip checksums.
package slots

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync"
)

// ID names a segment. It cannot be guessed, so knowing it is the right to use the segment.
type ID struct{ Hi, Lo int64 }

// A Registry holds the segments of a datanode. It is safe for concurrent use.
type Registry struct {
	limit int

	// mu guards all the segments and slots too. Nothing outside this package is called with it held.
	mu       sync.Mutex
	segments map[ID]*segment
	claimed  int
}

type segment struct {
	memory memory
	slots  [slotsPerSegment]*Slot
}

// A Slot is one use of a place in a segment. Once released, it has no effect on that place.
type Slot struct {
	registry  *Registry
	segment   *segment
	index     int
	onRelease func()
}

// New returns a registry of up to limit segments.
func New(limit int) *Registry { return &Registry{limit: limit, segments: map[ID]*segment{}} }

// Open makes a segment, which lasts until [Registry.Close]. The caller gives the file to the client,
// and closes it.
func (r *Registry) Open() (ID, *os.File, error) {
	var random [16]byte
	_, _ = rand.Read(random[:]) // It cannot fail.
	id := ID{int64(binary.BigEndian.Uint64(random[:])), int64(binary.BigEndian.Uint64(random[8:]))}
	m, file, err := newMemory()
	if err != nil {
		return ID{}, nil, fmt.Errorf("cannot make shared memory: %w", err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.segments) >= r.limit {
		m.free()
		return ID{}, nil, errors.Join(fmt.Errorf("already sharing the limit of %d segments of memory", r.limit), file.Close())
	}
	r.segments[id] = &segment{memory: m}
	return id, file, nil
}

// Close releases the slots of a segment, and frees it.
func (r *Registry) Close(id ID) {
	r.releasing(func(release func(*Slot)) {
		if g := r.segments[id]; g != nil {
			for _, s := range g.slots {
				release(s)
			}
			delete(r.segments, id)
			g.memory.free()
		}
	})
}

// Claim takes up a slot that the client has marked valid. The client alone knows which are free,
// so an earlier claim to the slot gives way.
func (r *Registry) Claim(id ID, index int) (s *Slot, err error) {
	var earlier func()
	r.locked(func() {
		var g *segment
		if g, err = r.find(id, index); err != nil {
			return
		}
		if !g.memory.valid(index) {
			err = fmt.Errorf("slot %d is not marked valid", index)
			return
		}
		if old := g.slots[index]; old != nil {
			earlier = old.onRelease
		} else {
			r.claimed++
		}
		s = &Slot{registry: r, segment: g, index: index}
		g.slots[index] = s
	})
	if earlier != nil {
		earlier()
	}
	return s, err
}

// Release is [Slot.Release] for whatever has claimed a slot.
func (r *Registry) Release(id ID, index int) (err error) {
	r.releasing(func(release func(*Slot)) {
		var g *segment
		if g, err = r.find(id, index); err != nil {
			return
		}
		if g.slots[index] == nil {
			err = fmt.Errorf("slot %d is not in use", index)
		}
		release(g.slots[index])
	})
	return err
}

// Count returns how many segments are open, and how many of their slots are claimed.
func (r *Registry) Count() (segments, slots int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.segments), r.claimed
}

// find is called with mu held.
func (r *Registry) find(id ID, index int) (*segment, error) {
	g := r.segments[id]
	switch {
	case g == nil:
		return nil, errors.New("there is no such segment of shared memory")
	case index < 0 || index >= slotsPerSegment:
		return nil, fmt.Errorf("slot %d lies outside a segment of %d", index, slotsPerSegment)
	default:
		return g, nil
	}
}

func (r *Registry) locked(work func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	work()
}

// releasing calls work with mu held, and afterwards tells of the slots that it has released.
func (r *Registry) releasing(work func(release func(*Slot))) {
	var notices []func()
	r.locked(func() {
		work(func(s *Slot) {
			if s == nil || !s.claimed() {
				return
			}
			s.segment.memory.invalidate(s.index)
			s.segment.slots[s.index] = nil
			r.claimed--
			if s.onRelease != nil {
				notices = append(notices, s.onRelease)
			}
		})
	})
	for _, notice := range notices {
		notice()
	}
}

// claimed is called with mu held.
func (s *Slot) claimed() bool { return s.segment.slots[s.index] == s }

// Recall tells the client that its descriptors are stale. The slot stays claimed until the client
// has let go of them. Recall neither blocks nor calls back.
func (s *Slot) Recall() {
	s.registry.locked(func() {
		if s.claimed() {
			s.segment.memory.invalidate(s.index)
		}
	})
}

// Release recalls the slot, and gives it up.
func (s *Slot) Release() { s.registry.releasing(func(release func(*Slot)) { release(s) }) }

// OnRelease has notice called once the slot is given up, in whatever way. That may be at once.
func (s *Slot) OnRelease(notice func()) {
	var claimed bool
	s.registry.locked(func() { claimed, s.onRelease = s.claimed(), notice })
	if !claimed {
		notice()
	}
}
