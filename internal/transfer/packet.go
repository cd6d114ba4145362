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
	bodyLen := int64(binary.BigEndian.Uint32(p.wire)) - payloadLenSize
	headerLen := int(binary.BigEndian.Uint16(p.wire[payloadLenSize:]))
	if size := int64(headerLen) + bodyLen; size > MaxPacketSize {
		return malformed("packet of %d bytes is over the limit of %d", size, MaxPacketSize)
	}
	if bodyLen < 0 {
		return malformed("packet's payload length is below the least, %d", payloadLenSize)
	}
	if p.wire, err = sized.Append(p.wire, r, headerLen+int(bodyLen)); err != nil {
		return err
	}

	var m hdfspb.PacketHeader
	if err := proto.Unmarshal(p.wire[prefixSize:prefixSize+headerLen], &m); err != nil {
		return malformed("packet header: %w", err)
	}
	dataLen, offset := int64(m.GetDataLen()), m.GetOffsetInBlock()
	if dataLen < 0 || dataLen > bodyLen {
		return malformed("packet claims %d bytes of data in a body of %d", dataLen, bodyLen)
	}
	if offset < 0 || offset > math.MaxInt64-dataLen {
		return malformed("packet's offset %d is out of range", offset)
	}
	p.Header = Header{Offset: offset, Seqno: m.GetSeqno(), Last: m.GetLastPacketInBlock(), Sync: m.GetSyncBlock()}
	dataStart := len(p.wire) - int(dataLen)
	p.Sums, p.Data = p.wire[prefixSize+headerLen:dataStart], p.wire[dataStart:]
	return nil
}
