package transfer

import (
	"bufio"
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

func TestAcksMatchGeneratedCode(t *testing.T) {
	for seqno, replies := range map[int64][]hdfspb.Status{
		0: {hdfspb.Status_SUCCESS}, UnknownSeqno: {hdfspb.Status_SUCCESS, hdfspb.Status_ERROR_CHECKSUM}, math.MaxInt64: make([]hdfspb.Status, 1000),
	} {
		want := bytes.NewBufferString("before")
		err := WriteMessage(want, &hdfspb.PipelineAck{Seqno: &seqno, Reply: replies})
		if got := AppendAck([]byte("before"), seqno, replies); err != nil || !bytes.Equal(got, want.Bytes()) {
			t.Errorf("packet %d: got %x, want %x, %v", seqno, got, want.Bytes(), err)
		}
	}
}

func TestPacketHeadersAreParsedAsByGeneratedCode(t *testing.T) {
	usual, _ := AppendPacketHead(nil, Header{Offset: 1<<40 + 3, Seqno: HeartbeatSeqno}, 0, 70_000)
	if allocs := testing.AllocsPerRun(10, func() { _, _, _ = parseHeader(usual[prefixSize:]) }); allocs > 0 {
		t.Errorf("the usual header takes %v allocations", allocs)
	}
	for i := range usual[prefixSize:] {
		b := bytes.Clone(usual[prefixSize:])
		for range 256 {
			b[i]++
			var m hdfspb.PacketHeader
			wantErr := proto.Unmarshal(b, &m)
			want := Header{m.GetOffsetInBlock(), m.GetSeqno(), m.GetLastPacketInBlock(), m.GetSyncBlock()}
			if got, dataLen, err := parseHeader(b); (err == nil) != (wantErr == nil) || err == nil && (got != want || dataLen != m.GetDataLen()) {
				t.Fatalf("%x: got %+v, %d, %v; want %v, %v", b, got, dataLen, err, &m, wantErr)
			}
		}
	}
}

func TestOnlyTheExpectedAckIsSkipped(t *testing.T) {
	well := []hdfspb.Status{hdfspb.Status_SUCCESS, hdfspb.Status_SUCCESS}
	expected := AppendAck(nil, 7, well)
	for _, other := range [][]byte{
		AppendAck(nil, 8, well), AppendAck(nil, 7, well[:1]), AppendAck(nil, 7, append(well[:1:1], hdfspb.Status_ERROR)),
		AppendAck(nil, 7, append(well[:2:2], hdfspb.Status_ERROR)), expected[:len(expected)-1],
	} {
		r := bufio.NewReader(bytes.NewReader(append(bytes.Clone(expected), other...)))
		for _, want := range []bool{true, false} {
			if got, err := SkipAck(r, 7, well); got != want || err != nil || r.Buffered() != len(other) {
				t.Errorf("before %x: got %v, %v, and %d bytes are left", other, got, err, r.Buffered())
			}
		}
	}
}
