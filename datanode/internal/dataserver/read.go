package dataserver

import (
	"errors"
	"fmt"
	"strings"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// readPacketSize is the data in each packet of a read, chunk size permitting.
const readPacketSize = 128 << 10

// readBlock sends a range of a replica, widened to whole chunks so that the
// client can verify it. The stored checksums are sent as they are: only the
// client's check covers the network as well as the disk.
func (s *Server) readBlock(c *conn) (err error) {
	var req hdfspb.OpReadBlock
	if err := transfer.ReadMessage(c.in, &req); err != nil {
		return c.refuse(err)
	}
	block := req.GetHeader().GetBaseHeader().GetBlock()
	r, err := s.open(block)
	if err != nil {
		return c.refuse(err)
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	offset, length, held := req.GetOffset(), req.GetLen(), uint64(r.Length())
	if offset > held || length > held-offset {
		return c.refuse(fmt.Errorf("%d bytes at offset %d lie outside block %d, which has %d here",
			length, offset, int64(block.GetBlockId()), held))
	}

	checksum := r.Checksum()
	if !req.GetSendChecksums() {
		checksum.Algorithm = transfer.Null
	}
	start := checksum.ChunkStart(int64(offset))
	end := r.ChunkEnd(int64(offset + length))
	err = transfer.WriteMessage(c, &hdfspb.BlockOpResponse{
		Status:             hdfspb.Status_SUCCESS.Enum(),
		ReadOpChecksumInfo: &hdfspb.ReadOpChecksumInfo{Checksum: checksum.Proto(), ChunkOffset: new(uint64(start))},
	})
	if err == nil {
		err = sendRange(c, r, checksum, start, end, guardFor(&req, c, r))
	}
	if err != nil && !hungUp(err) {
		return fmt.Errorf("block %d: %w", int64(block.GetBlockId()), err)
	}

	// A client that has what it wants may simply hang up. One that means to reuse
	// the connection first says how the read went.
	var verdict hdfspb.ClientReadStatus
	c.spent = err != nil || transfer.ReadMessage(c.in, &verdict) != nil
	if verdict.GetStatus() == hdfspb.Status_ERROR_CHECKSUM {
		s.opts.Log.WithFields(logrus.Fields{"pool": block.GetPoolId(), "block": int64(block.GetBlockId())}).
			Warn("a reader found a checksum mismatch")
		r.Suspect()
	}
	return nil
}

// guardFor verifies packets for colinmarc/hdfs, whose caller is given the bytes of a chunk
// that fails its checksum, and no error. It returns nil for any other client.
func guardFor(req *hdfspb.OpReadBlock, c *conn, r *replicas.Reader) func(*transfer.Packet) error {
	if !req.GetSendChecksums() || !strings.HasPrefix(req.GetHeader().GetClientName(), "go-hdfs-") {
		return nil
	}
	return func(p *transfer.Packet) error {
		err := r.Verify(p.Data, p.Sums, p.Offset)
		if err != nil {
			// At a clean end it would ask this datanode again for ever. A torn packet sends it to another.
			_, _ = c.Write(p.Bytes()[:1])
		}
		return err
	}
}

// sendRange sends the chunks from offset to end, and then an empty last packet.
// Admit, if there is one, may hold up or refuse each packet.
func sendRange(c *conn, r *replicas.Reader, checksum transfer.Checksum, offset, end int64, admit func(*transfer.Packet) error) error {
	p := getPacket()
	defer putPacket(p)
	step := max(checksum.ChunkStart(readPacketSize), int64(checksum.ChunkSize))
	for seqno := int64(0); ; seqno++ {
		n := min(step, end-offset)
		if err := p.Reset(transfer.Header{Offset: offset, Seqno: seqno, Last: n == 0}, int(checksum.SumsLen(n)), int(n)); err != nil {
			return err
		}
		if err := errors.Join(r.ReadSums(p.Sums, offset), r.ReadData(p.Data, offset)); err != nil {
			r.Suspect()
			return err
		}
		if admit != nil {
			if err := admit(p); err != nil {
				return err
			}
		}
		if _, err := c.Write(p.Bytes()); err != nil || p.Last {
			return err
		}
		offset += n
	}
}
