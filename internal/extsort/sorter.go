// Package extsort sorts more records than fit in memory.
//
// Its files have no names, so nothing is left of them however the process ends.
package extsort

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"unsafe"
)

// fanIn is the most runs that are merged at once. Each costs a buffer.
const fanIn = 128

// A Sorter takes records in any order. It must end in Sort or Close.
type Sorter struct {
	dir    string
	memory int

	// data has the records that are not yet in a run, each key before its value.
	data  []byte
	items []item
	// spill is nil until there is a run.
	spill *writer
	runs  []span
	sum   checksum
}

// An item is a record in memory. Most comparisons are settled by the start of its key, and
// never touch the record.
type item struct {
	high, low         uint64
	start, split, end uint32
}

// A span is where a run is in a file.
type span struct{ start, end int64 }

// New returns a Sorter that keeps about so many bytes in memory, and the rest in dir.
func New(dir string, memory int) *Sorter { return &Sorter{dir: dir, memory: memory} }

// Add copies a record.
func (s *Sorter) Add(key, value []byte) error {
	var head [16]byte
	copy(head[:], key)
	s.sum += checksumOf(key, value)
	start := len(s.data)
	s.data = append(append(s.data, key...), value...)
	s.items = append(s.items, item{
		binary.BigEndian.Uint64(head[:]), binary.BigEndian.Uint64(head[8:]), uint32(start), uint32(start + len(key)), uint32(len(s.data)),
	})
	if len(s.data)+len(s.items)*int(unsafe.Sizeof(item{})) < s.memory {
		return nil
	}
	return s.writeRun()
}

func (s *Sorter) writeRun() (err error) {
	if s.spill == nil {
		if s.spill, err = newWriter(s.dir); err != nil {
			return err
		}
	}
	slices.SortFunc(s.items, func(a, b item) int {
		switch {
		case a.high != b.high:
			return cmp.Compare(a.high, b.high)
		case a.low != b.low:
			return cmp.Compare(a.low, b.low)
		}
		return bytes.Compare(s.data[a.start:a.split], s.data[b.start:b.split])
	})
	start := s.spill.size
	for _, it := range s.items {
		if err := s.spill.add(s.data[it.start:it.split], s.data[it.split:it.end]); err != nil {
			return err
		}
	}
	s.runs, s.data, s.items = append(s.runs, span{start, s.spill.size}), s.data[:0], s.items[:0]
	return s.spill.flush()
}

// A Clash is told of two records with one key. Unless it fails, b is dropped.
type Clash func(key, a, b []byte) error

// Sort returns the records in order of key. The caller closes the file.
func (s *Sorter) Sort(ctx context.Context, clash Clash) (*File, error) {
	defer s.Close()
	if err := s.writeRun(); err != nil {
		return nil, err
	}
	s.data, s.items = nil, nil
	drop := func(key, kept, dropped []byte) error {
		s.sum -= checksumOf(key, dropped)
		return clash(key, kept, dropped)
	}
	for len(s.runs) > fanIn {
		start := s.spill.size
		if err := errors.Join(merge(ctx, s.spill.file, s.runs[:fanIn], drop, s.spill.add), s.spill.flush()); err != nil {
			return nil, err
		}
		s.runs = append(s.runs[fanIn:], span{start, s.spill.size})
	}
	b, err := newBuilder(s.dir)
	if err != nil {
		return nil, err
	}
	err = merge(ctx, s.spill.file, s.runs, drop, b.add)
	b.sum = s.sum
	return b.finish(err)
}

// Close drops the records. It does nothing after Sort.
func (s *Sorter) Close() {
	if s.spill != nil {
		s.spill.close()
	}
	s.spill, s.runs, s.data, s.items = nil, nil, nil, nil
}
