package transfer

import (
	"encoding/binary"
	"io"
	"math"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
	"herdfs/internal/sized"
)

const (
	// MaxPacketSize is Hadoop's bound on a packet's header, checksums and data.
	MaxPacketSize = 16 << 20

	// HeartbeatSeqno marks an empty packet that only keeps a pipeline alive.
	HeartbeatSeqno = -1
	// UnknownSeqno marks an ack that answers no packet in particular.
	UnknownSeqno = -2

	// A packet opens with two lengths: of its payload, which counts that field
	// itself, the checksums and the data; and of its header.
	payloadLenSize = 4
	prefixSize     = payloadLenSize + 2
)

// Header describes a packet.
type Header struct {
	Offset int64 // of the data in its block
	Seqno  int64
	Last   bool // the block ends here
	Sync   bool // make the block durable before the ack
}

// Packet is a run of a block's data with its checksums. Sums and Data are parts
// of one buffer, which each [Packet.Read] or [Packet.Reset] reuses, so a packet
// is sent or forwarded without a copy. The zero value is ready for either.
type Packet struct {
	Header
	Sums []byte
	Data []byte
	wire []byte
}

// Bytes returns the packet as it goes on the wire.
func (p *Packet) Bytes() []byte { return p.wire }

// End returns the offset that follows the packet's data.
func (p *Packet) End() int64 { return p.Offset + int64(len(p.Data)) }

// Cap returns the size of the packet's buffer.
func (p *Packet) Cap() int { return cap(p.wire) }

// Reset lays out a packet whose Sums and Data the caller then fills.
func (p *Packet) Reset(h Header, sumsLen, dataLen int) {
	p.Header = h
	p.wire, p.Sums, p.Data = AppendPacket(p.wire[:0], h, sumsLen, dataLen)
}

// Read replaces p with the next packet of r. It checks the packet's shape, but
// not its checksums.
func (p *Packet) Read(r io.Reader) (err error) {
	if p.wire, err = sized.Append(p.wire[:0], r, prefixSize); err != nil {
		return err
	}
	size, err := packetSize(p.wire)
	if err != nil {
		return err
	}
	if p.wire, err = sized.Append(p.wire, r, size-prefixSize); err != nil {
		return err
	}
	return p.parse()
}

// packetSize returns the whole size of the packet that opens with prefix.
func packetSize(prefix []byte) (int, error) {
	bodyLen := int64(binary.BigEndian.Uint32(prefix)) - payloadLenSize
	size := int64(binary.BigEndian.Uint16(prefix[payloadLenSize:])) + bodyLen
	if size > MaxPacketSize {
		return 0, malformed("packet of %d bytes is over the limit of %d", size, MaxPacketSize)
	}
	if bodyLen < 0 {
		return 0, malformed("packet's payload length is below the least, %d", payloadLenSize)
	}
	return prefixSize + int(size), nil
}

// parse sets the rest of p from its wire, which has the length that [packetSize] gave.
func (p *Packet) parse() error {
	bodyStart := prefixSize + int(binary.BigEndian.Uint16(p.wire[payloadLenSize:]))
	h, claimed, err := parseHeader(p.wire[prefixSize:bodyStart])
	if err != nil {
		return err
	}
	dataLen, bodyLen := int64(claimed), int64(len(p.wire)-bodyStart)
	if dataLen < 0 || dataLen > bodyLen {
		return malformed("packet claims %d bytes of data in a body of %d", dataLen, bodyLen)
	}
	if h.Offset < 0 || h.Offset > math.MaxInt64-dataLen {
		return malformed("packet's offset %d is out of range", h.Offset)
	}
	dataStart := len(p.wire) - int(dataLen)
	p.Header, p.Sums, p.Data = h, p.wire[bodyStart:dataStart], p.wire[dataStart:]
	return nil
}

// parseHeader decodes a PacketHeader. Nearly all have one layout, which is not worth the generated
// code's allocations: each of four fields after its tag, in order.
func parseHeader(b []byte) (_ Header, dataLen int32, _ error) {
	if len(b) == 25 && b[0] == 0x09 && b[9] == 0x11 && b[18] == 0x18 && b[19] <= 1 && b[20] == 0x25 {
		le := binary.LittleEndian
		return Header{Offset: int64(le.Uint64(b[1:])), Seqno: int64(le.Uint64(b[10:])), Last: b[19] == 1}, int32(le.Uint32(b[21:])), nil
	}
	var m hdfspb.PacketHeader
	if err := proto.Unmarshal(b, &m); err != nil {
		return Header{}, 0, malformed("packet header: %w", err)
	}
	return Header{Offset: m.GetOffsetInBlock(), Seqno: m.GetSeqno(), Last: m.GetLastPacketInBlock(), Sync: m.GetSyncBlock()}, m.GetDataLen(), nil
}
