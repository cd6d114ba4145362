package transfer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"herdfs/internal/hdfspb"
)

// Algorithm is a kind of checksum. The values are those on the wire and on disk.
type Algorithm uint8

// The algorithms.
const (
	Null Algorithm = iota // no checksum bytes at all
	CRC32
	CRC32C
)

// ErrChecksum is wrapped by errors about data that does not match its checksum.
var ErrChecksum = errors.New("checksum mismatch")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// CRC returns the CRC32C of data, which protects a small file wherever it goes whole.
func CRC(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

// Checksum says how a block is protected: it is cut into chunks, of which only
// the last may be short, and each has one big-endian CRC.
type Checksum struct {
	Algorithm Algorithm
	ChunkSize int
}

// NewChecksum checks a description that came from a peer or a disk.
func NewChecksum(algorithm int32, chunkSize uint32) (Checksum, error) {
	if algorithm < int32(Null) || algorithm > int32(CRC32C) {
		return Checksum{}, fmt.Errorf("unknown checksum type %d", algorithm)
	}
	if chunkSize == 0 || chunkSize > MaxPacketSize {
		return Checksum{}, fmt.Errorf("%d bytes per checksum is not between 1 and %d", chunkSize, MaxPacketSize)
	}
	return Checksum{Algorithm(algorithm), int(chunkSize)}, nil
}

// ChecksumFromProto is [NewChecksum] for a message.
func ChecksumFromProto(m *hdfspb.Checksum) (Checksum, error) {
	return NewChecksum(int32(m.GetType()), m.GetBytesPerChecksum())
}

// Proto returns c as a message.
func (c Checksum) Proto() *hdfspb.Checksum {
	return &hdfspb.Checksum{Type: hdfspb.ChecksumType(c.Algorithm).Enum(), BytesPerChecksum: new(uint32(c.ChunkSize))}
}

// Size returns the size of one chunk's checksum.
func (c Checksum) Size() int {
	if c.Algorithm == Null {
		return 0
	}
	return crc32.Size
}

// Chunks returns the number of chunks in n bytes of data.
func (c Checksum) Chunks(n int64) int64 { return (n + int64(c.ChunkSize) - 1) / int64(c.ChunkSize) }

// SumsLen returns the size of the checksums of n bytes of data.
func (c Checksum) SumsLen(n int64) int64 { return c.Chunks(n) * int64(c.Size()) }

// ChunkStart returns the offset of the chunk that holds offset.
func (c Checksum) ChunkStart(offset int64) int64 { return offset - offset%int64(c.ChunkSize) }

// ChunkEnd rounds offset up to where a whole chunk would end.
func (c Checksum) ChunkEnd(offset int64) int64 { return c.Chunks(offset) * int64(c.ChunkSize) }

// Update returns the CRC of some bytes followed by data, given the CRC of those
// bytes. The CRC of nothing is zero, and so is every CRC under [Null].
func (c Checksum) Update(crc uint32, data []byte) uint32 {
	switch c.Algorithm {
	case CRC32:
		return crc32.Update(crc, crc32.IEEETable, data)
	case CRC32C:
		return crc32.Update(crc, castagnoli, data)
	default:
		return 0
	}
}

// Append appends the checksum of each chunk of data to sums.
func (c Checksum) Append(sums, data []byte) []byte {
	if c.Algorithm == Null {
		return sums
	}
	sums, data = c.appendAbreast(sums, data)
	for chunk := range slices.Chunk(data, c.ChunkSize) {
		sums = binary.BigEndian.AppendUint32(sums, c.Update(0, chunk))
	}
	return sums
}

// Continue is [Checksum.Append] for data that starts at any offset of its block.
// Head is the CRC of the bytes of that offset's chunk that come before it.
func (c Checksum) Continue(sums, data []byte, offset int64, head uint32) []byte {
	if used := int(offset - c.ChunkStart(offset)); used > 0 && c.Algorithm != Null {
		n := min(c.ChunkSize-used, len(data))
		sums, data = binary.BigEndian.AppendUint32(sums, c.Update(head, data[:n])), data[n:]
	}
	return c.Append(sums, data)
}

// Verify checks data against sums. Offset, the place of data in its block, is
// used only in the error.
func (c Checksum) Verify(data, sums []byte, offset int64) error {
	if want := c.SumsLen(int64(len(data))); int64(len(sums)) != want {
		return malformed("%d bytes of data came with %d bytes of checksums, want %d", len(data), len(sums), want)
	}
	if c.Algorithm == Null {
		return nil
	}
	var room [128 * crc32.Size]byte
	for part := range slices.Chunk(data, min(len(room)/crc32.Size, math.MaxInt32/c.ChunkSize)*c.ChunkSize) {
		computed := c.Append(room[:0], part)
		if !bytes.HasPrefix(sums, computed) {
			return c.mismatch(computed, sums, offset)
		}
		sums, offset = sums[len(computed):], offset+int64(len(part))
	}
	return nil
}

// mismatch names the first chunk, from offset on, in which two unequal lists of checksums differ.
func (c Checksum) mismatch(computed, expected []byte, offset int64) error {
	for i := 0; ; i, offset = i+crc32.Size, offset+int64(c.ChunkSize) {
		if got, want := binary.BigEndian.Uint32(computed[i:]), binary.BigEndian.Uint32(expected[i:]); got != want {
			return fmt.Errorf("%w in the chunk at offset %d: computed %08x, expected %08x", ErrChecksum, offset, got, want)
		}
	}
}
