package transfer

import (
	"errors"
	"io"
	"slices"

	"herdfs/internal/sized"
)

const (
	// batchSize is the buffer that a fast sender earns. It has room for four packets of 128 KiB, and
	// stays within a core's cache.
	batchSize = 520 << 10
	// maxBatch bounds the packets of a batch.
	maxBatch = 64
)

// A Batch takes in all the packets that have arrived with one read, so that a receiver which has
// fallen behind can handle them together. It never waits for more than one. The zero value is ready.
type Batch struct {
	// Packets lie in the batch's buffer, and are good until its next use. None follows a last one.
	Packets []Packet

	buffer     []byte
	start, end int // of Packets in buffer
}

// Read replaces the packets with at least one more. It fails as [Packet.Read] does, once all that
// came before the fault has been returned. It may read past the last packet: see [Batch.Rest].
func (b *Batch) Read(r io.Reader) error {
	b.Packets, b.start = b.Packets[:0], b.end
	for {
		missing, err := b.split()
		if len(b.Packets) > 0 {
			return nil
		}
		if err == nil {
			err = b.fill(r, missing)
		}
		if err != nil {
			return err
		}
	}
}

// split takes the packets that are whole in the buffer, and returns how many bytes the next lacks.
func (b *Batch) split() (missing int, _ error) {
	for last := false; !last && len(b.Packets) < maxBatch; {
		rest := b.Rest()
		if len(rest) < prefixSize {
			return prefixSize - len(rest), nil
		}
		size, err := packetSize(rest)
		if err != nil || size > len(rest) {
			return size - len(rest), err
		}
		p := Packet{wire: rest[:size:size]}
		if err := p.parse(); err != nil {
			return 0, err
		}
		b.Packets, b.end, last = append(b.Packets, p), b.end+size, p.Last
	}
	return 0, nil
}

// fill reads once more. The buffer grows only if the last read has filled it.
func (b *Batch) fill(r io.Reader, missing int) error {
	full, rest := len(b.buffer) == cap(b.buffer), b.Rest()
	switch size := cap(b.buffer); {
	case full && (size < batchSize || len(rest) == size):
		clear(b.Packets[:cap(b.Packets)]) // They would pin the old buffer.
		size += sized.Step(size, max(batchSize-size, len(rest)+missing-size))
		b.buffer = append(slices.Grow([]byte(nil), size), rest...)
	case b.end > 0:
		b.buffer = append(b.buffer[:0], rest...)
	}
	b.start, b.end = 0, 0
	n, err := io.ReadAtLeast(r, b.buffer[len(b.buffer):cap(b.buffer)], 1)
	if b.buffer = b.buffer[:len(b.buffer)+n]; errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return err
}

// Bytes returns the first n packets as they go on the wire.
func (b *Batch) Bytes(n int) []byte {
	end := b.start
	for i := range n {
		end += len(b.Packets[i].wire)
	}
	return b.buffer[b.start:end]
}

// Rest returns what has been read beyond the packets.
func (b *Batch) Rest() []byte { return b.buffer[b.end:] }

// Reset readies the batch for another stream.
func (b *Batch) Reset() { *b = Batch{Packets: b.Packets[:0], buffer: b.buffer[:0]} }

// Cap returns the size of the batch's buffer.
func (b *Batch) Cap() int { return cap(b.buffer) }
