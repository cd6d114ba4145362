package embedded

import "herdfs/dal"

// maxPackedBytes is the size of the largest partition worth keeping whole.
const maxPackedBytes = 8 << 10

// packedEntries is a run of entries in one string, which the garbage collector
// need not look into: their count, then each key and row behind its length. Those
// numbers take two bytes each.
type packedEntries string

// pack fails if the entries are too large.
func pack(entries []dal.Entry) (packedEntries, bool) {
	size := 2
	for _, e := range entries {
		size += 2 + len(e.Key) + 2 + len(e.Row)
	}
	if size > maxPackedBytes {
		return "", false
	}
	appendNumber := func(b []byte, n int) []byte { return append(b, byte(n>>8), byte(n)) }
	packed := appendNumber(make([]byte, 0, size), len(entries))
	for _, e := range entries {
		packed = append(appendNumber(packed, len(e.Key)), e.Key...)
		packed = append(appendNumber(packed, len(e.Row)), e.Row...)
	}
	return packedEntries(packed), true
}

// unpack returns the entries that are in r, without copying their bytes.
func (p packedEntries) unpack(r dal.Range) []dal.Entry {
	number := func() (n int) {
		n, p = int(p[0])<<8|int(p[1]), p[2:]
		return n
	}
	field := func() (s packedEntries) {
		n := number()
		s, p = p[:n], p[n:]
		return s
	}
	entries := make([]dal.Entry, 0, min(number(), r.Limit))
	for p != "" && len(entries) < r.Limit {
		if key, row := dal.Key(field()), dal.Row(field()); key > r.After {
			entries = append(entries, dal.Entry{Key: key, Row: row})
		}
	}
	return entries
}
