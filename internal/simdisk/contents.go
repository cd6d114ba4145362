package simdisk

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"time"
)

// sectorSize is how much a disk writes atomically.
const sectorSize = 512

// contents are a file's bytes.
type contents struct {
	cached  []byte
	durable []byte
	dirty   []change // what leads from durable to cached, oldest first
}

// A change is a write, or a truncation.
type change struct {
	at        time.Time
	truncates bool
	length    int64  // of the file afterwards
	offset    int64  // of a sector
	sectors   []byte // all that the write touched, as it left them
}

func resize(b []byte, length int64) []byte {
	if grow := length - int64(len(b)); grow > 0 {
		return append(b, make([]byte, grow)...)
	}
	return b[:length]
}

func (c *contents) size() int64 { return int64(len(c.cached)) }

func (c *contents) write(p []byte, offset int64) {
	end := offset + int64(len(p))
	c.cached = resize(c.cached, max(c.size(), end))
	copy(c.cached[offset:], p)
	first, last := offset&^(sectorSize-1), min(c.size(), (end+sectorSize-1)&^(sectorSize-1))
	c.note(change{offset: first, sectors: bytes.Clone(c.cached[first:last])})
}

func (c *contents) truncate(length int64) {
	c.cached = resize(c.cached, length)
	c.note(change{truncates: true})
}

func (c *contents) note(ch change) {
	c.writeBack(WriteBack)
	ch.at, ch.length = time.Now(), c.size()
	c.dirty = append(c.dirty, ch)
}

// writeBack stores the changes that are at least so old.
func (c *contents) writeBack(age time.Duration) {
	n := 0
	for ; n < len(c.dirty) && time.Since(c.dirty[n].at) >= age; n++ {
		ch := c.dirty[n]
		c.durable = resize(c.durable, ch.length)
		copy(c.durable[ch.offset:], ch.sectors)
	}
	c.dirty = slices.Delete(c.dirty, 0, n)
}

// forgetDirty marks the sectors clean that a sync has failed to write.
func (c *contents) forgetDirty() {
	c.writeBack(WriteBack)
	for i := range c.dirty {
		c.dirty[i].sectors = nil
	}
}

// revert leaves an inode as it is found after a power cut.
func (n *inode) revert(random *rand.Rand) {
	n.unlinked, n.entries = false, maps.Clone(n.stored)
	n.writeBack(WriteBack)
	if len(n.dirty) > 0 {
		switch random.IntN(4) {
		case 0:
		case 1:
			n.writeBack(0)
		case 2:
			n.dirty = n.dirty[:1+random.IntN(len(n.dirty))]
			n.tear(random, len(n.dirty), 0)
		default:
			n.tear(random, random.IntN(len(n.dirty)+1), random.Float64()/2)
		}
	}
	n.cached, n.dirty = bytes.Clone(n.durable), nil
}

// tear stores the length that the first few changes gave the file, or part of the last
// one's growth, and all but a share of the sectors that were written.
func (c *contents) tear(random *rand.Rand, few int, lossRate float64) {
	length := int64(len(c.durable))
	for i, ch := range c.dirty {
		if i >= few && ch.truncates {
			break
		}
		if i == few-1 && ch.length > length && random.IntN(2) == 0 {
			length = max(length, (length+random.Int64N(ch.length-length))&^(sectorSize-1))
		} else if i < few {
			length = ch.length
		}
		c.durable = resize(c.durable, ch.length)
		for at := 0; at < len(ch.sectors); at += sectorSize {
			if random.Float64() >= lossRate {
				copy(c.durable[ch.offset+int64(at):], ch.sectors[at:min(at+sectorSize, len(ch.sectors))])
			}
		}
	}
	c.durable = c.durable[:length]
}
