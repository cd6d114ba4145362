package blockserver

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/sirupsen/logrus"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// readBlock sends a range of a block, widened to whole chunks so that the client
// can verify it. The block's checksums are sent as they are: only the client's
// check covers the network as well as the disk.
func (s *Server) readBlock(ctx context.Context, c *Conn, req *hdfspb.OpReadBlock) (err error) {
	named := req.GetHeader().GetBaseHeader().GetBlock()
	block, err := s.opts.Open(ctx, named)
	if err != nil {
		return c.Refuse(err)
	}
	defer func() { err = errors.Join(err, block.Close()) }()
	offset, length, held := req.GetOffset(), req.GetLen(), uint64(block.Length())
	if offset > held || length > held-offset {
		return c.Refuse(fmt.Errorf("%d bytes at offset %d lie outside block %d, which has %d here",
			length, offset, int64(named.GetBlockId()), held))
	}

	out := stream{block: block, checksum: block.Checksum(), answer: true}
	if !req.GetSendChecksums() {
		out.checksum.Algorithm = transfer.Null
	} else if strings.HasPrefix(req.GetHeader().GetClientName(), "go-hdfs-") {
		// colinmarc/hdfs gives its caller the bytes of a chunk that fails its checksum, and no error.
		out.admit = block.Verify
	}
	if pace := s.opts.PaceReads; pace != nil {
		out.admit = out.admit.Then(func(n int64) error { return pace(ctx, n) })
	}
	if lender, ok := block.(Lender); ok && out.admit == nil && length >= minLent && c.isBare() {
		out.lendable = lender.Lendable()
		out.lend = func(head []byte, offset, n int64) (int64, error) { return c.lend(head, lender, offset, n) }
	}
	err = out.send(c, int64(offset), int64(offset+length))
	if err != nil && !HungUp(err) {
		return fmt.Errorf("block %d: %w", int64(named.GetBlockId()), err)
	}

	// A client that has what it wants may simply hang up. One that means to reuse
	// the connection first says how the read went.
	var verdict hdfspb.ClientReadStatus
	c.Spent = err != nil || transfer.ReadMessage(c.In, &verdict) != nil
	if verdict.GetStatus() == hdfspb.Status_ERROR_CHECKSUM {
		s.opts.Log.WithFields(logrus.Fields{"pool": named.GetPoolId(), "block": int64(named.GetBlockId())}).
			Warn("a reader found a checksum mismatch")
		block.Suspect()
	}
	return nil
}
