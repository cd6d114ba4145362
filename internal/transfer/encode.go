package transfer

import (
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"herdfs/internal/hdfspb"
)

// The two messages that every read sends are encoded here by hand, since the generated
// code allocates for each field. A test compares the bytes with that code's.

// AppendPacket lays out a packet at the end of b. The caller fills sums and data, which
// are parts of the extended buffer.
func AppendPacket(b []byte, h Header, sumsLen, dataLen int) (extended, sums, data []byte) {
	const maxHeaderSize = 27
	b = slices.Grow(b, prefixSize+maxHeaderSize+sumsLen+dataLen)
	b = binary.BigEndian.AppendUint32(b, uint32(payloadLenSize+sumsLen+dataLen))
	b = append(b, 0, 0) // the header's length
	start := len(b)
	b = protowire.AppendFixed64(protowire.AppendTag(b, 1, protowire.Fixed64Type), uint64(h.Offset))
	b = protowire.AppendFixed64(protowire.AppendTag(b, 2, protowire.Fixed64Type), uint64(h.Seqno))
	b = appendVarintField(b, 3, protowire.EncodeBool(h.Last))
	b = protowire.AppendFixed32(protowire.AppendTag(b, 4, protowire.Fixed32Type), uint32(dataLen))
	if h.Sync { // left out otherwise: old readers expect a header of fixed size
		b = appendVarintField(b, 5, protowire.EncodeBool(true))
	}
	binary.BigEndian.PutUint16(b[start-2:], uint16(len(b)-start))

	sumsStart, dataStart := len(b), len(b)+sumsLen
	b = b[:dataStart+dataLen]
	return b, b[sumsStart:dataStart], b[dataStart:]
}

// AppendReadAnswer appends the length-delimited BlockOpResponse that accepts a read,
// whose packets start at chunkOffset.
func AppendReadAnswer(b []byte, c Checksum, chunkOffset int64) []byte {
	var room [3][48]byte
	checksum := appendVarintField(room[0][:0], 1, uint64(c.Algorithm))
	checksum = appendVarintField(checksum, 2, uint64(c.ChunkSize))
	info := appendMessageField(room[1][:0], 1, checksum)
	info = appendVarintField(info, 2, uint64(chunkOffset))
	response := appendVarintField(room[2][:0], 1, uint64(hdfspb.Status_SUCCESS))
	response = appendMessageField(response, 4, info)
	return protowire.AppendBytes(b, response)
}

func appendVarintField(b []byte, field protowire.Number, v uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), v)
}

func appendMessageField(b []byte, field protowire.Number, m []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, field, protowire.BytesType), m)
}
