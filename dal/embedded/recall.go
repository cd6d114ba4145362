package embedded

import (
	"encoding/binary"
	"math"
	"unsafe"

	"herdfs/dal"
)

// What is remembered is kept in a cache of its own, behind the bookmarks of the rows that it rests
// on and their number, which takes a byte. A write need not look for it, then: it moves the row in
// the cache of rows, and the next recall finds the bookmark out of date.
const (
	maxBookmarks  = math.MaxUint8
	bookmarkBytes = 4 + 8
)

var _ dal.Recaller = snapshot{}

// Remember implements [dal.Recaller].
func (s snapshot) Remember(name dal.Key, value dal.Row, from []dal.Key) {
	if len(from) > maxBookmarks {
		return
	}
	rows := s.store.metadata
	entry := append(make([]byte, 0, 512), byte(len(from)))
	for _, key := range from {
		mark, ok := rows.bookmark(key)
		if !ok {
			return
		}
		entry = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(entry, mark.bucket), mark.slot)
	}
	entry = append(entry, value...)
	s.store.memos.put(name, dal.Row(unsafe.String(&entry[0], len(entry))))
}

// Recall implements [dal.Recaller].
func (s snapshot) Recall(name dal.Key) dal.Row {
	entry, ok := s.store.memos.get(name)
	if !ok {
		return dal.Missing
	}
	rows, count, oldest := s.store.metadata, int(entry[0]), uint64(positionMask)
	for entry = entry[1:]; count > 0; count, entry = count-1, entry[bookmarkBytes:] {
		b := []byte(entry[:bookmarkBytes])
		mark := bookmark{binary.LittleEndian.Uint32(b), binary.LittleEndian.Uint64(b[4:])}
		if !rows.holds(mark) {
			return dal.Missing
		}
		oldest = min(oldest, mark.slot&positionMask)
	}
	if oldest != positionMask && !rows.isYoung(oldest) {
		return dal.Missing
	}
	return entry
}
