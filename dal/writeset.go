package dal

import (
	"fmt"
	"slices"
	"strings"
)

// cancelled is the action left by an [Insert] and then a [Delete].
const cancelled Action = 0

// smallWriteSet is the most writes that are found faster without an index.
const smallWriteSet = 16

// maxKeptIndex is the size of the largest index that is worth clearing for another use.
const maxKeptIndex = 512

// A writeSet is the net effect of a series of writes: one for each key.
type writeSet struct {
	writes []tableWrite
	index  map[Key]int // empty while the set is small
}

type tableWrite struct {
	Write
	table *table
}

func (s *writeSet) reset() {
	clear(s.writes)
	if len(s.index) > maxKeptIndex {
		s.index = nil
	} else if len(s.index) > 0 {
		clear(s.index)
	}
	s.writes = s.writes[:0]
}

func (s *writeSet) position(key Key) (int, bool) {
	if len(s.index) > 0 {
		i, ok := s.index[key]
		return i, ok
	}
	for i := range s.writes {
		if s.writes[i].Key == key {
			return i, true
		}
	}
	return 0, false
}

func (s *writeSet) find(key Key) (Write, bool) {
	if i, ok := s.position(key); ok {
		return s.writes[i].Write, true
	}
	return Write{}, false
}

// check reports an [Insert] of a row that the set already holds.
func (s *writeSet) check(t *table, w Write) error {
	if w.Action == Insert {
		if earlier, _ := s.find(w.Key); earlier.Row != Missing {
			return fmt.Errorf("%w: %q in %s", ErrDuplicate, w.Key, t.layout.Name)
		}
	}
	return nil
}

func (s *writeSet) add(t *table, w Write) error {
	err := s.check(t, w)
	if err == nil {
		s.fold(tableWrite{w, t})
	}
	return err
}

// addAll adds all of other's writes, or none.
func (s *writeSet) addAll(other *writeSet) error {
	for _, w := range other.writes {
		if err := s.check(w.table, w.Write); err != nil {
			return err
		}
	}
	for _, w := range other.writes {
		if w.Action != cancelled {
			s.fold(w)
		}
	}
	return nil
}

func (s *writeSet) fold(w tableWrite) {
	i, ok := s.position(w.Key)
	if !ok {
		s.writes = append(s.writes, w)
		s.indexLast()
		return
	}
	switch earlier := s.writes[i].Action; {
	case earlier == Insert && w.Action == Delete:
		w.Action = cancelled
	case earlier == Insert:
		w.Action = Insert
	case earlier == Delete && w.Action == Insert:
		w.Action = Replace
	}
	s.writes[i] = w
}

func (s *writeSet) indexLast() {
	if len(s.writes) <= smallWriteSet {
		return
	}
	if s.index == nil {
		s.index = make(map[Key]int, 4*smallWriteSet)
	}
	for i := len(s.index); i < len(s.writes); i++ {
		s.index[s.writes[i].Key] = i
	}
}

// list returns the writes to commit.
func (s *writeSet) list() []Write { return s.appendTo(make([]Write, 0, len(s.writes))) }

func (s *writeSet) appendTo(list []Write) []Write {
	for _, w := range s.writes {
		if w.Action != cancelled {
			list = append(list, w.Write)
		}
	}
	return list
}

// weight returns that of the rows that the set holds.
func (s *writeSet) weight() (weight int) {
	for i := range s.writes {
		if w := &s.writes[i]; w.Row != Missing {
			weight += w.table.weigh(w.Row)
		}
	}
	return weight
}

// within returns the writes whose keys are in r, whatever its limit.
func (s *writeSet) within(r Range) []Write {
	var found []Write
	for i := range s.writes {
		if w := &s.writes[i]; w.Key > r.After && strings.HasPrefix(string(w.Key), string(r.Prefix)) {
			found = append(found, w.Write)
		}
	}
	return found
}

// overlay returns what a scan of r would find after the set's writes, given what
// it found before them. It fails if that depends on rows past the limit.
func (s *writeSet) overlay(r Range, before []Entry) ([]Entry, bool) {
	writes := s.within(r)
	if len(writes) == 0 {
		return before, true
	}
	cutShort := len(before) == r.Limit
	after := slices.DeleteFunc(slices.Clone(before), func(e Entry) bool {
		_, written := s.position(e.Key)
		return written
	})
	for _, w := range writes {
		if w.Row != Missing && (!cutShort || w.Key <= before[len(before)-1].Key) {
			after = append(after, Entry{w.Key, w.Row})
		}
	}
	if cutShort && len(after) < r.Limit {
		return nil, false
	}
	slices.SortFunc(after, func(a, b Entry) int { return strings.Compare(string(a.Key), string(b.Key)) })
	return after[:min(len(after), r.Limit)], true
}
