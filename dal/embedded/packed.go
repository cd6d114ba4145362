package embedded

import (
	"unsafe"

	"herdfs/dal"
)

const (
	// maxPackedBytes is the size of the largest partition worth keeping whole.
	maxPackedBytes = 8 << 10
	// maxPatches is how many writes a kept partition follows. Nobody may be reading it any more.
	maxPatches = 32
	// packedHeader is the count of the entries, and that of the patches.
	packedHeader = 4
)

// packedEntries is a run of entries in one string, which the garbage collector
// need not look into: a header, then each key and row behind its length. Those
// numbers take two bytes each.
type packedEntries string

// A packer makes packed entries in a buffer, which it uses again for the next.
type packer struct {
	buf   []byte
	count int
}

func (p *packer) start() { p.buf, p.count = append(p.buf[:0], make([]byte, packedHeader)...), 0 }

func (p *packer) add(key dal.Key, row dal.Row) {
	if len(p.buf) <= maxPackedBytes {
		p.buf = append(append(p.buf, byte(len(key)>>8), byte(len(key))), key...)
		p.buf = append(append(p.buf, byte(len(row)>>8), byte(len(row))), row...)
		p.count++
	}
}

// finish fails if the entries are too large. Its result lasts until the next start.
func (p *packer) finish(patches int) (packedEntries, bool) {
	p.buf[0], p.buf[1], p.buf[2], p.buf[3] = byte(p.count>>8), byte(p.count), byte(patches>>8), byte(patches)
	return packedEntries(unsafe.String(&p.buf[0], len(p.buf))), len(p.buf) <= maxPackedBytes
}

// pack fails if the entries are too large.
func pack(entries []dal.Entry) (packedEntries, bool) {
	size := packedHeader
	for _, e := range entries {
		size += 2 + len(e.Key) + 2 + len(e.Row)
	}
	if size > maxPackedBytes {
		return "", false
	}
	p := packer{buf: make([]byte, 0, size)}
	p.start()
	for _, e := range entries {
		p.add(e.Key, e.Row)
	}
	return p.finish(0)
}

// patch returns a partition as it is after a write. It fails if that is no longer worth keeping.
func (p *packer) patch(old packedEntries, w dal.Write) (packedEntries, bool) {
	old.number()
	patches := old.number() + 1
	if patches > maxPatches {
		return "", false
	}
	p.start()
	key, row := old.entry()
	for ; key != "" && key < w.Key; key, row = old.entry() {
		p.add(key, row)
	}
	if w.Action != dal.Delete {
		p.add(w.Key, w.Row)
	}
	for ; key != ""; key, row = old.entry() {
		if key != w.Key {
			p.add(key, row)
		}
	}
	return p.finish(patches)
}

// unpack returns the entries that are in r, without copying their bytes.
func (p packedEntries) unpack(r dal.Range) []dal.Entry {
	entries := make([]dal.Entry, 0, min(p.number(), r.Limit))
	p.number()
	for p != "" && len(entries) < r.Limit {
		if key, row := p.entry(); key > r.After {
			entries = append(entries, dal.Entry{Key: key, Row: row})
		}
	}
	return entries
}

// entry takes the next off the front. Its key is empty if there is none.
func (p *packedEntries) entry() (dal.Key, dal.Row) {
	if *p == "" {
		return "", dal.Missing
	}
	return dal.Key(p.field()), dal.Row(p.field())
}

func (p *packedEntries) field() (s packedEntries) {
	n := p.number()
	s, *p = (*p)[:n], (*p)[n:]
	return s
}

func (p *packedEntries) number() (n int) {
	n, *p = int((*p)[0])<<8|int((*p)[1]), (*p)[2:]
	return n
}
