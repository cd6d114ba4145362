package transfer

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"herdfs/internal/hdfspb"
)

// The messages that every read or packet sends are encoded here by hand, since the generated
// code allocates for each field. A test compares the bytes with that code's.

// AppendPacket lays out a packet at the end of b. The caller fills sums and data, which
// are parts of the extended buffer.
func AppendPacket(b []byte, h Header, sumsLen, dataLen int) (extended, sums, data []byte) {
	b, sums = AppendPacketHead(slices.Grow(b, maxHeadSize+sumsLen+dataLen), h, sumsLen, dataLen)
	extended = b[:len(b)+dataLen]
	return extended, sums, extended[len(b):]
}

// maxHeadSize bounds what comes before the checksums of a packet that is made here.
const maxHeadSize = prefixSize + 27

// AppendPacketHead is [AppendPacket] for data that is to be sent from elsewhere.
func AppendPacketHead(b []byte, h Header, sumsLen, dataLen int) (extended, sums []byte) {
	b = slices.Grow(b, maxHeadSize+sumsLen)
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

	extended = b[:len(b)+sumsLen]
	return extended, extended[len(b):]
}

// AppendAck appends a length-delimited PipelineAck.
func AppendAck(b []byte, seqno int64, replies []hdfspb.Status) []byte {
	var room [48]byte
	ack := appendVarintField(room[:0], 1, protowire.EncodeZigZag(seqno))
	for _, reply := range replies {
		ack = appendVarintField(ack, 2, uint64(reply))
	}
	return protowire.AppendBytes(b, ack)
}

// SkipAck waits for input, and takes it if it is just what [AppendAck] would send. Anything else is
// left to be decoded.
func SkipAck(r *bufio.Reader, seqno int64, replies []hdfspb.Status) (skipped bool, _ error) {
	if _, err := r.Peek(1); err != nil {
		return false, err
	}
	var room [48]byte
	want := AppendAck(room[:0], seqno, replies)
	got, _ := r.Peek(r.Buffered())
	if skipped = bytes.HasPrefix(got, want); skipped {
		_, _ = r.Discard(len(want))
	}
	return skipped, nil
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
