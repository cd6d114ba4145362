package blockserver

import (
	"errors"
	"io"
	"slices"
	"sync"

	"herdfs/internal/transfer"
)

const (
	// packetSize is the data in each packet that is sent, chunk size permitting.
	packetSize = 128 << 10
	// A read that is lent, and has gone on for longRead bytes, gets packets of largePacketSize. A
	// client needs the whole of a packet before it can use any, and may want only a little.
	//
	// With 512 KiB the checksums would fill a page, and a client's buffer would have the data 31 bytes
	// past the start of the next. AMD's processors copy pages to such a place at half their speed.
	longRead, largePacketSize = 2 << 20, 384 << 10
	// minLent is the least data that is worth the further system calls of lending it.
	minLent = 32 << 10
	// maxPooledBuffer keeps the rare huge chunk from pinning its buffer.
	maxPooledBuffer = 1 << 20
)

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// An Admit may hold up or refuse a packet that is about to be sent.
type Admit func(data, sums []byte, offset int64) error

// Then returns an Admit that has pace hold up the packets that a admits. A nil a admits all.
func (a Admit) Then(pace func(n int64) error) Admit {
	return func(data, sums []byte, offset int64) error {
		if a != nil {
			if err := a(data, sums, offset); err != nil {
				return err
			}
		}
		return pace(int64(len(data)))
	}
}

// SendBlock sends the chunks that hold a block's first length bytes, and then an
// empty last packet. Admit may be nil.
func SendBlock(w io.Writer, block Block, length int64, admit Admit) error {
	return stream{block: block, checksum: block.Checksum(), admit: admit}.send(w, 0, length)
}

// A stream is how a block is to be sent.
type stream struct {
	block    Block
	checksum transfer.Checksum // the block's, or with no algorithm
	answer   bool              // the packets follow the answer to a read
	admit    Admit
	// lend is [Conn.lend], for the block's first lendable bytes.
	lend     func(head []byte, offset, n int64) (int64, error)
	lendable int64
}

// send sends the chunks that hold the bytes from offset to end, and then an empty
// last packet. The answer shares the write of the first packet, and the last packet
// that of the one before, so a range that fits a packet costs one write in all, unless
// it is lent.
func (s stream) send(w io.Writer, offset, end int64) error {
	pooled := buffers.Get().(*[]byte)
	out := (*pooled)[:0]
	defer func() {
		if *pooled = out; cap(out) <= maxPooledBuffer {
			buffers.Put(pooled)
		}
	}()

	offset, end = s.checksum.ChunkStart(offset), min(s.checksum.ChunkEnd(end), s.block.Length())
	if s.answer {
		out = transfer.AppendReadAnswer(out, s.checksum, offset)
	}
	for seqno, start := int64(0), offset; ; seqno++ {
		n := min(s.step(start, offset), end-offset)
		h := transfer.Header{Offset: offset, Seqno: seqno, Last: n == 0}
		var err error
		if n >= minLent && offset+n <= s.lendable {
			out, err = s.lendPacket(out, h, n)
		} else {
			out, err = s.appendPacket(out, h, n)
		}
		if err != nil {
			_ = write(w, out)
			return err
		}
		if offset += n; n > 0 && offset == end {
			continue
		}
		if err := write(w, out); err != nil || n == 0 {
			return err
		}
		out = out[:0]
	}
}

func write(w io.Writer, b []byte) (err error) {
	if len(b) > 0 {
		_, err = w.Write(b)
	}
	return err
}

// step returns the data of a full packet at offset, in a read that began at start.
func (s stream) step(start, offset int64) int64 {
	size := int64(packetSize)
	if offset-start >= longRead && offset+largePacketSize <= s.lendable {
		size = largePacketSize
	}
	return max(s.checksum.ChunkStart(size), int64(s.checksum.ChunkSize))
}

// lendPacket is [stream.appendPacket], but sends b and as much of the packet as it can.
func (s stream) lendPacket(b []byte, h transfer.Header, n int64) ([]byte, error) {
	head, sums := transfer.AppendPacketHead(b, h, int(s.checksum.SumsLen(n)), int(n))
	if err := s.block.ReadSums(sums, h.Offset); err != nil {
		s.block.Suspect()
		return b, err
	}
	lent, err := s.lend(head, h.Offset, n)
	if err != nil || lent == n {
		return head[:0], err
	}
	rest := slices.Grow(head[:0], int(n-lent))[:n-lent]
	if err := s.block.ReadData(rest, h.Offset+lent); err != nil {
		s.block.Suspect()
		return rest[:0], err
	}
	return rest, nil
}

// appendPacket appends a packet of n bytes of data. With an error, it returns what
// is still to be sent.
func (s stream) appendPacket(b []byte, h transfer.Header, n int64) ([]byte, error) {
	out, sums, data := transfer.AppendPacket(b, h, int(s.checksum.SumsLen(n)), int(n))
	if err := errors.Join(s.block.ReadSums(sums, h.Offset), s.block.ReadData(data, h.Offset)); err != nil {
		s.block.Suspect()
		return b, err
	}
	if s.admit != nil {
		if err := s.admit(data, sums, h.Offset); err != nil {
			// At a clean end colinmarc/hdfs would ask this server again for ever.
			// A torn packet sends it to another.
			return out[:len(b)+1], err
		}
	}
	return out, nil
}
