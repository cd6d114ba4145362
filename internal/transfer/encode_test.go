package transfer

import (
	"bytes"
	"encoding/binary"
	"math"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

func TestPacketHeadersMatchGeneratedCode(t *testing.T) {
	for _, h := range []Header{{}, {Seqno: HeartbeatSeqno}, {Offset: math.MaxInt64, Seqno: 300, Last: true, Sync: true}} {
		m := &hdfspb.PacketHeader{OffsetInBlock: &h.Offset, Seqno: &h.Seqno, LastPacketInBlock: &h.Last, DataLen: new(int32(5))}
		if h.Sync {
			m.SyncBlock = &h.Sync
		}
		header, err := proto.Marshal(m)
		if err != nil {
			t.Fatal(err)
		}
		want := binary.BigEndian.AppendUint16([]byte("before\x00\x00\x00\x0d"), uint16(len(header)))
		want = append(append(want, header...), "sumsbytes"...)

		got, sums, data := AppendPacket([]byte("before"), h, 4, 5)
		copy(sums, "sums")
		copy(data, "bytes")
		if !bytes.Equal(got, want) {
			t.Errorf("%+v: got %x, want %x", h, got, want)
		}
	}
}

func TestReadAnswersMatchGeneratedCode(t *testing.T) {
	for offset, c := range map[int64]Checksum{0: {Null, 1}, 1024: {CRC32C, 512}, math.MaxInt64: {CRC32, MaxPacketSize}} {
		var want bytes.Buffer
		err := WriteMessage(&want, &hdfspb.BlockOpResponse{
			Status:             hdfspb.Status_SUCCESS.Enum(),
			ReadOpChecksumInfo: &hdfspb.ReadOpChecksumInfo{Checksum: c.Proto(), ChunkOffset: new(uint64(offset))},
		})
		if got := AppendReadAnswer(nil, c, offset); err != nil || !bytes.Equal(got, want.Bytes()) {
			t.Errorf("%+v at %d: got %x, want %x, %v", c, offset, got, want.Bytes(), err)
		}
	}
}
