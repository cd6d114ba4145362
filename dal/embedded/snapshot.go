package embedded

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"herdfs/dal"
)

const (
	// longSkip is the number of dead keys at the start of a range that makes it
	// worth remembering where they end.
	longSkip = 32

	// A scan makes room for shortScan entries, and if there are more then for longScan.
	shortScan, longScan = 32, 1024
	// maxChunkBytes is the most that entries share of one allocation, and so the most that a
	// caller who keeps one of them holds in vain.
	maxChunkBytes = 4 << 10
)

// endOfKeys sorts above every key, for none is longer than NDB's 3,072 bytes.
var endOfKeys = dal.Key(strings.Repeat("\xff", 4096))

// A snapshot reads the store's current state, which its user keeps still by
// holding one of the store's locks.
type snapshot struct{ store *Store }

// Get implements [dal.Snapshot].
func (s snapshot) Get(key dal.Key) (dal.Row, error) {
	if key == "" || s.store.rows[key.Table()] == nil {
		return s.store.backlog.load(s.store.db, key)
	}
	rows := s.store.rows[key.Table()]
	if row, ok := rows.get(key); ok {
		return row, nil
	}
	row, err := s.store.backlog.load(s.store.db, key)
	if err == nil {
		rows.put(key, row)
	}
	return row, err
}

func load(from pebble.Reader, key dal.Key) (dal.Row, error) {
	value, closer, err := from.Get([]byte(key))
	if errors.Is(err, pebble.ErrNotFound) {
		return dal.Missing, nil
	}
	if err != nil {
		return dal.Missing, fmt.Errorf("read the key %q: %w", key, readError(err))
	}
	row := dal.Row(value)
	return row, closer.Close()
}

func checkRange(r dal.Range) error {
	if r.Limit <= 0 || len(r.Prefix) != dal.TablePrefixLen && len(r.Prefix) != dal.PartitionPrefixLen {
		return fmt.Errorf("cannot scan the prefix %q with the limit %d", r.Prefix, r.Limit)
	}
	return nil
}

// Scan implements [dal.Snapshot].
func (s snapshot) Scan(r dal.Range) ([]dal.Entry, error) {
	if err := checkRange(r); err != nil {
		return nil, err
	}
	if !s.store.inPartition(r.Prefix) || s.store.rows[r.Prefix.Table()] == nil {
		return s.scanUncached(r)
	}
	if packed, ok := s.store.partitions.get(r.Prefix); ok {
		return packed.unpack(r), nil
	}
	entries, err := s.scanUncached(r)
	if whole := r.After == "" && len(entries) < r.Limit; whole && err == nil {
		if packed, ok := pack(entries); ok {
			s.store.partitions.put(r.Prefix, packed)
		}
	}
	return entries, err
}

func (s snapshot) scanUncached(r dal.Range) ([]dal.Entry, error) {
	return s.store.backlog.scan(r, s.scanAhead)
}

// iterate reads a range from Pebble.
//
// A table that is used as a queue is scanned again and again from its start,
// where the tombstones of all the finished work lie until a compaction. So a
// scan notes the first row that it found behind many, and the next starts there.
func (s snapshot) iterate(r dal.Range) ([]dal.Entry, error) {
	head, _ := s.store.heads.get(r.Prefix)
	start, end := max(r.Prefix, head), prefixEnd(r.Prefix)
	fromHead := r.After < start
	if !fromHead {
		start = r.After + "\x00"
	}
	if start >= end {
		return nil, nil
	}

	iter, err := s.store.db.NewIter(&pebble.IterOptions{LowerBound: []byte(start), UpperBound: []byte(end)})
	if err != nil {
		return nil, fmt.Errorf("scan the prefix %q: %w", r.Prefix, err)
	}
	iter.First()
	skipped := iter.Stats().ForwardStepCount[pebble.InternalIterCall]
	entries := collect(iter, r.Limit)
	if err := iter.Close(); err != nil {
		return nil, fmt.Errorf("scan the prefix %q: %w", r.Prefix, readError(err))
	}

	if fromHead && skipped >= longSkip {
		head = end
		if len(entries) > 0 {
			head = entries[0].Key
		}
		s.store.heads.put(r.Prefix, head)
	}
	return entries, nil
}

// collect returns up to limit entries from where iter stands. An error stays in
// iter.
func collect(iter *pebble.Iterator, limit int) []dal.Entry {
	if !iter.Valid() {
		return nil
	}
	entries := make([]dal.Entry, 0, min(limit, shortScan))
	var chunk strings.Builder
	for {
		key := iter.Key()
		value, err := iter.ValueAndErr()
		if err != nil {
			return nil
		}
		if size := len(key) + len(value); size > chunk.Cap()-chunk.Len() {
			chunk.Reset()
			chunk.Grow(max(size, min(size*(1+len(entries)), maxChunkBytes)))
		}
		if len(entries) == shortScan {
			entries = slices.Grow(entries, min(limit, longScan)-shortScan)
		}
		start := chunk.Len()
		chunk.Write(key)
		chunk.Write(value)
		both := chunk.String()[start:]
		entries = append(entries, dal.Entry{Key: dal.Key(both[:len(key)]), Row: dal.Row(both[len(key):])})
		// NextPrefix seeks past a hot key's old versions; Next would visit each.
		if len(entries) == limit || !iter.NextPrefix() {
			return entries
		}
	}
}

// updateCaches is for writes that have just begun to show.
func (s *Store) updateCaches(writes []dal.Write) {
	for _, w := range writes {
		if rows := s.rows[w.Key.Table()]; rows != nil {
			rows.prefetch(w.Key)
		}
	}
	for _, w := range writes {
		s.updateCachesFor(w)
	}
}

func (s *Store) updateCachesFor(w dal.Write) {
	rows := s.rows[w.Key.Table()]
	if rows != nil {
		rows.put(w.Key, w.Row)
	}
	if !s.inPartition(w.Key) {
		return
	}
	if w.Action != dal.Delete {
		s.absences.add(w.Key)
	}
	if rows == nil {
		return
	}
	prefix := w.Key[:dal.PartitionPrefixLen]
	if old, kept := s.partitions.get(prefix); kept {
		if patched, ok := s.packer.patch(old, w); ok {
			s.partitions.put(prefix, patched)
		} else {
			s.partitions.drop(prefix)
		}
	}
}

// inPartition reports whether key is in a partition that may be cached, as those of metadata
// are if they can have several rows.
func (s *Store) inPartition(key dal.Key) bool {
	if len(key) < dal.PartitionPrefixLen {
		return false
	}
	layout := s.layouts[key.Table()]
	return layout != nil && hasPartitions(layout)
}

func hasPartitions(layout *dal.Layout) bool {
	return layout.Class == dal.Metadata && len(layout.Key) > 1
}

// lowerHeads keeps the heads true when Pebble is given changes, which are in key order.
func (s *Store) lowerHeads(changes []change) {
	for _, n := range [...]int{dal.TablePrefixLen, dal.PartitionPrefixLen} {
		var done dal.Key
		for _, c := range changes {
			if c.Row == dal.Missing || n > len(c.Key) || c.Key[:n] == done {
				continue
			}
			done = c.Key[:n]
			if head, ok := s.heads.get(done); ok && c.Key < head {
				s.heads.put(done, c.Key)
			}
		}
	}
}

// prefixEnd returns a key above all that start with prefix, and no higher than
// any other above them.
func prefixEnd(prefix dal.Key) dal.Key {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			return prefix[:i] + dal.Key([]byte{prefix[i] + 1})
		}
	}
	return endOfKeys
}

func readError(err error) error {
	if pebble.IsCorruptionError(err) {
		return fmt.Errorf("%w: %w", dal.ErrCorrupt, err)
	}
	return err
}
