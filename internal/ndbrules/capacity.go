package ndbrules

import (
	"fmt"

	"herdfs/dal"
)

// SetCapacity bounds the bytes of all keys and rows, which at first have no bound.
// A commit that would pass it fails with [dal.ErrFull]. As on NDB, it needs room
// for what it adds before it gains any from what it removes.
func (s *Store) SetCapacity(bytes int) {
	s.rows.mu.Lock()
	defer s.rows.mu.Unlock()
	s.rows.capacity = bytes
}

// Used returns the bytes that count against the capacity.
func (s *Store) Used() int {
	s.rows.mu.Lock()
	defer s.rows.mu.Unlock()
	return s.rows.used
}

// allocate accounts for writes that are sure to be applied if it succeeds. The
// caller has locked their rows.
func (s *rowSet) allocate(writes []dal.Write) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var added, removed int
	for _, w := range writes {
		change := size(w.Key, w.Row) - size(w.Key, s.records[w.Key].row)
		added, removed = added+max(change, 0), removed+max(-change, 0)
	}
	if added > max(s.capacity-s.used, 0) {
		return fmt.Errorf("%w: %d of its %d bytes are used, and a commit adds %d", dal.ErrFull, s.used, s.capacity, added)
	}
	s.used += added - removed
	return nil
}

func size(key dal.Key, row dal.Row) int {
	if row == dal.Missing {
		return 0
	}
	return len(key) + len(row)
}
