package ndbrules

import (
	"cmp"
	"fmt"
	"math"

	"herdfs/dal"
)

// A space is room for rows, in bytes.
type space struct{ used, capacity int }

var unbounded = space{capacity: math.MaxInt}

// SetCapacity bounds the bytes of all keys and rows in memory, which at first have no
// bound. A commit that would pass it fails with [dal.ErrFull]. As on NDB, it needs room
// for what it adds before it gains any from what it removes.
func (s *Store) SetCapacity(bytes int) {
	rows := s.current()
	rows.mu.Lock()
	defer rows.mu.Unlock()
	rows.memory.capacity = bytes
}

// SetTablespace bounds the bytes of the rows, less their keys, of those [Options.Layouts]
// that are [dal.BulkOnDisk]. A commit that would pass it fails with [dal.ErrBulkFull]. So
// after SetTablespace(0) every new row of such a table is refused, and deletes still work.
// The store has no gauge, so [dal.Runner.BulkRoom] gives no warning beforehand.
func (s *Store) SetTablespace(bytes int) {
	rows := s.current()
	rows.mu.Lock()
	defer rows.mu.Unlock()
	rows.disk.capacity = bytes
}

// Used returns the bytes that count against the capacity.
func (s *Store) Used() int {
	rows := s.current()
	rows.mu.Lock()
	defer rows.mu.Unlock()
	return rows.memory.used
}

// A demand is what a commit does to a space.
type demand struct{ added, removed int }

func (d *demand) note(change int) {
	d.added, d.removed = d.added+max(change, 0), d.removed+max(-change, 0)
}

func (s space) refuse(d demand, kind error) error {
	if d.added <= max(s.capacity-s.used, 0) {
		return nil
	}
	return fmt.Errorf("%w: %d of its %d bytes are used, and a commit adds %d", kind, s.used, s.capacity, d.added)
}

// allocate accounts for writes that are sure to be applied if it succeeds. The
// caller has locked their rows.
func (s *rowSet) allocate(writes []dal.Write) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var memory, disk demand
	for _, w := range writes {
		oldMemory, oldDisk := s.sizes(w.Key, s.records[w.Key].row)
		newMemory, newDisk := s.sizes(w.Key, w.Row)
		memory.note(newMemory - oldMemory)
		disk.note(newDisk - oldDisk)
	}
	if err := cmp.Or(s.disk.refuse(disk, dal.ErrBulkFull), s.memory.refuse(memory, dal.ErrFull)); err != nil {
		return err
	}
	s.memory.used += memory.added - memory.removed
	s.disk.used += disk.added - disk.removed
	return nil
}

// sizes returns the bytes that a row takes in each space.
func (s *rowSet) sizes(key dal.Key, row dal.Row) (memory, disk int) {
	switch {
	case row == dal.Missing:
		return 0, 0
	case s.onDisk[key.Table()]:
		return len(key), len(row)
	default:
		return len(key) + len(row), 0
	}
}
