package transfer

import (
	"hash/crc32"
	"slices"

	"golang.org/x/sys/cpu"
)

// The processor can begin a step of a CRC32C in each cycle, but takes three to end it. Package
// crc32 fills that wait by splitting its input and joining the parts' CRCs, which for a chunk of
// 512 bytes costs as much again. Separate chunks need no joining.
const (
	lanes    = 4  // chunks that are summed side by side
	laneStep = 16 // bytes of each in a turn of the loop
)

// appendAbreast appends the checksums of as many of data's chunks as it can sum side by side, and
// returns the rest.
func (c Checksum) appendAbreast(sums, data []byte) (extended, rest []byte) {
	if c.Algorithm != CRC32C || c.ChunkSize%laneStep != 0 || !cpu.X86.HasSSE42 {
		return sums, data
	}
	for ; len(data) >= lanes*c.ChunkSize; data = data[lanes*c.ChunkSize:] {
		sums = slices.Grow(sums, lanes*crc32.Size)[:len(sums)+lanes*crc32.Size]
		sumAbreast((*[lanes * crc32.Size]byte)(sums[len(sums)-lanes*crc32.Size:]), &data[0], c.ChunkSize)
	}
	return sums, data
}

// sumAbreast sets sums to the big-endian CRC32Cs of the four chunks at data. Their size is a
// positive multiple of laneStep.
//
//go:noescape
func sumAbreast(sums *[lanes * crc32.Size]byte, data *byte, chunkSize int)
