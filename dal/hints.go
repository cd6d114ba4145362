package dal

import (
	"hash/maphash"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	hintShards = 32
	// contentionMemory is how long a row counts as contended after another
	// runner was seen to have written it.
	contentionMemory = 10 * time.Second
	// conflictMemory is how long a runner stays wary after failing to get its locks.
	conflictMemory = 10 * time.Minute
)

// hints remembers rows as they were last seen. A hint may be out of date, so it
// only ever says which rows to check or to lock.
type hints struct {
	seed         maphash.Seed
	shards       [hintShards]hintShard
	lastConflict atomic.Pointer[time.Time]
	// rivals is [Runner.SetRivals].
	rivals atomic.Bool
}

type hint struct {
	row      Row
	ancestor bool
	// checkedAfter is a reading of the stamps from before row was last found in the store, or nil.
	checkedAfter *reading
	// foreignWrite is when the row was last found changed by somebody else.
	foreignWrite time.Time
}

// A hintShard forgets in generations: when young is full it becomes old, and a
// hint that is used moves back to young.
type hintShard struct {
	mu         sync.Mutex
	limit      int
	young, old map[Key]hint
}

func newHints(rows int) *hints {
	h := &hints{seed: maphash.MakeSeed()}
	for i := range h.shards {
		h.shards[i].limit = max(1, rows/hintShards/2)
		h.shards[i].young = map[Key]hint{}
	}
	return h
}

// lockShard returns key's shard, locked.
func (h *hints) lockShard(key Key) *hintShard {
	s := &h.shards[maphash.String(h.seed, string(key))%hintShards]
	s.mu.Lock()
	return s
}

func (h *hints) get(key Key) (hint, bool) {
	s := h.lockShard(key)
	defer s.mu.Unlock()
	return s.get(key)
}

// set records a row that was read without a lock, or that this runner wrote.
func (h *hints) set(t *table, key Key, row Row) { h.update(t, key, row, false) }

// setLocked records a row that was read under a lock. This runner's own writes
// are all recorded by then, so any difference is another's doing.
func (h *hints) setLocked(t *table, key Key, row Row) { h.update(t, key, row, true) }

func (h *hints) update(t *table, key Key, row Row, locked bool) {
	if t.layout.SeldomFound || t.isBulk() {
		return
	}
	s := h.lockShard(key)
	defer s.mu.Unlock()
	entry, known := s.get(key)
	switch {
	case row == entry.row:
		return
	case row == Missing:
		delete(s.young, key)
		return
	case known && locked:
		entry.foreignWrite = time.Now()
	}
	// A row may be a slice of a whole result, which it must not keep alive.
	entry.row, entry.ancestor = Row(strings.Clone(string(row))), t.tierOf(row) == ancestorTier
	entry.checkedAfter = nil
	s.put(key, entry)
}

// confirm records that row was found in the store after a reading of the stamps.
func (h *hints) confirm(key Key, row Row, after *reading) {
	s := h.lockShard(key)
	defer s.mu.Unlock()
	if entry, _ := s.get(key); entry.row == row {
		entry.checkedAfter = after
		s.put(key, entry)
	}
}

// contended reports whether another runner has written the row lately.
func (h *hints) contended(key Key) bool {
	entry, _ := h.get(key)
	return !entry.foreignWrite.IsZero() && time.Since(entry.foreignWrite) < contentionMemory
}

func (h *hints) noteConflict() { h.lastConflict.Store(new(time.Now())) }

// wary reports whether the runner has lately failed to get its locks. Then others
// may want even the rows that they have not been seen to write.
func (h *hints) wary() bool {
	last := h.lastConflict.Load()
	return last != nil && time.Since(*last) < conflictMemory
}

func (s *hintShard) get(key Key) (hint, bool) {
	entry, ok := s.young[key]
	if ok {
		return entry, true
	}
	if entry, ok = s.old[key]; ok {
		delete(s.old, key)
		s.put(key, entry)
	}
	return entry, ok
}

func (s *hintShard) put(key Key, entry hint) {
	if _, present := s.young[key]; !present && len(s.young) >= s.limit {
		s.old, s.young = s.young, map[Key]hint{}
	}
	s.young[key] = entry
}
